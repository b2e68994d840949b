"""A rehearsal beside the truth: the same traffic over a street with no cavity, and with a full-wave one."""

from dataclasses import replace

from surfwave.monitoring.settings import AlertSettings
from surfwave.rehearsal.places import hearing_rows
from surfwave.workflows.band import scan_top_hz
from surfwave.workflows.rehearsal import Injection, PastStack, Rehearsal


def rehearsal_of(baseline, settings, taken):
    """Of what a chain has `taken` with that baseline and those settings."""
    stacks = [
        PastStack(each.start_ns, each.end_ns, lambda _, each=each: each.record, each.analysed.geophones, {})
        for each in taken
    ]
    top_hz = scan_top_hz(settings.band_hz, baseline.curve, baseline.layout, taken[0].record.waveforms.rate_hz)
    return Rehearsal(stacks, baseline, settings, AlertSettings(), baseline.curve, top_hz)


def injection(rehearsal, cavity, top_hz=None, share=1):
    """Its waves are scaled by `share`."""
    rows, top_hz = hearing_rows(cavity, rehearsal.baseline.layout), top_hz or rehearsal.stacking.band_hz[1]
    heard = [rehearsal.listen(n, rows, top_hz) for n in range(len(rehearsal.stacks))]
    return Injection(cavity, [replace(each, amplitude=share * each.amplitude) for each in heard])
