"""Polarity, order and gross clock errors, from the traffic that `vswatch check` has heard."""

import statistics

from surfwave.workflows.stages import analyse_stack, screen_block, stack_record
from vswatch.archive.block import read_block
from vswatch.archive.extract import Extract
from vswatch.commands.check.listening import WIRING_S, HeardSite
from vswatch.commands.check.result import CheckResult
from vswatch.store.setup import Setup
from vswatch.times import SECOND
from vswatch.views.faults import fault_sentences


def judge_wiring(setup: Setup, heard: HeardSite) -> CheckResult:
    unjudged = CheckResult(
        "warn",
        "wiring",
        "too few waves were heard to check polarity and order; try again in traffic, with --seconds 60",
    )
    if statistics.median(each.seconds for each in heard.channels.values()) < WIRING_S / 2:
        return unjudged
    start_ns = statistics.median_low(each.kept[0].start_ns for each in heard.channels.values())
    end_ns = statistics.median_low(each.kept[-1].end_ns for each in heard.channels.values())
    channels = tuple(
        b"".join(record.data for record in heard.channels[name].kept) if name in heard.channels else b""
        for name in setup.channels
    )
    extract = Extract(start_ns, min(max(end_ns, start_ns + SECOND), start_ns + 600 * SECOND), channels)
    record = screen_block(read_block(extract, setup.band_hz[1]), setup.sensors)
    stacked, screening = stack_record(record, setup.layout, setup.stacking)
    if screening.wiring is None:
        return unjudged
    geophones = analyse_stack(stacked.stack, screening).geophones
    if set(geophones.state) & {"reversed", "misplaced", "clock"}:
        return CheckResult(
            "FAIL", "wiring", " ".join(fault_sentences(setup.channels, setup.layout, geophones))
        )
    return CheckResult("ok", "wiring", "the waves show no geophone to be reversed or out of order")
