"""What `vswatch check` concludes about a site, from its settings and from what was heard."""

import math
import os
import shutil
import statistics
from collections.abc import Iterable, Iterator, Mapping

import numpy as np

from surfwave.interferometry.settings import NARROWEST_RATIO
from surfwave.waveforms.alignment import USABLE_SHARE
from vswatch.archive.records import CLOCK_SET_NS
from vswatch.commands.check.band import expected_setup, judge_band
from vswatch.commands.check.imaging import judge_imaging, road_bytes
from vswatch.commands.check.listening import HeardChannel, HeardSite
from vswatch.commands.check.result import CheckResult
from vswatch.commands.check.wiring import judge_wiring
from vswatch.config.georeference import map_url
from vswatch.sources.reconnecting import printable
from vswatch.store.setup import Plan, Setup
from vswatch.times import DAY, SECOND

# Records are stamped on arrival only batch by batch, and nodes send them in bursts.
CLOCK_TOLERANCE_S = 3.0
_BYTES_A_BIN = np.dtype(np.complex64).itemsize
_NAMED_AT_MOST = 6


def check_site(plan: Plan, heard: HeardSite, now_ns: int) -> list[CheckResult]:
    rates_hz = [channel.rate_hz for channel in heard.channels.values()]
    expected = expected_setup(plan, USABLE_SHARE * statistics.median_low(rates_hz or [math.inf]))
    verdicts = list(_sources(heard))
    if plan.sharing:
        verdicts.append(CheckResult("warn", "source", plan.sharing))
    if heard.channels or any(link.connected for link in heard.links.values()):
        verdicts += _channels(plan, heard)
    if heard.channels:
        verdicts += [*_rates(expected.setup.band_hz, heard.channels), *_clocks(plan, heard.channels, now_ns)]
        verdicts.append(judge_wiring(expected.setup, heard))
    verdicts += [*judge_band(plan, expected), judge_imaging(plan), *_on_the_map(plan)]
    return [*verdicts, *_disk(plan, expected.setup, heard.channels)]


def _on_the_map(plan: Plan) -> Iterator[CheckResult]:
    """A wrong zone of a grid passes every other test, and only a person who knows the street can see it."""
    if reference := plan.settings.georeference:
        latitude, longitude = reference.degrees(plan.setup.layout.xy_m[:1])[0]
        link = map_url(latitude, longitude)
        doubts = plan.settings.read_stations().doubts
        yield CheckResult(
            "warn" if doubts else "ok", "map", f"see that {plan.setup.channels[0]} stands at {link}"
        )
        yield from (CheckResult("warn", "map", doubt) for doubt in doubts)


def _named(ids: Iterable[str]) -> str:
    names = sorted(map(printable, ids))
    more = len(names) - _NAMED_AT_MOST
    return ", ".join(names[:_NAMED_AT_MOST]) + (f" and {more} more" if more > 0 else "")


def _sources(heard: HeardSite) -> Iterator[CheckResult]:
    if not heard.links:
        yield CheckResult(
            "warn",
            "source",
            "there is none, so the site is only visited, by `vswatch replay`; a station needs one",
        )
    for name, link in heard.links.items():
        if not link.connected:
            yield CheckResult(
                "FAIL", "source", f"{name}: {link.problem or 'no answer yet; check host and port'}"
            )
        elif link.reconnects:
            yield CheckResult("warn", "source", f"{name} answers, but took {link.reconnects + 1} connections")
        else:
            yield CheckResult("ok", "source", f"{name} answers")
        yield from (CheckResult("warn", "source", f"{name}: {caution}") for caution in link.cautions)


def _channels(plan: Plan, heard: HeardSite) -> Iterator[CheckResult]:
    count = f"{len(heard.channels)} of {len(heard.channel_ids)} heard in {heard.seconds:.0f} s"
    if missing := heard.channel_ids - set(heard.channels):
        others = f" (these came instead: {_named(heard.strangers)})" if heard.strangers else ""
        mend = f"check the nodes and the ids in {plan.settings.stations.name}{others}, or raise --seconds"
        yield CheckResult("FAIL", "channels", f"{count}; nothing from {_named(missing)}; {mend}")
    else:
        yield CheckResult("ok", "channels", count)
    if flat := [name for name, channel in heard.channels.items() if not channel.moves]:
        yield CheckResult(
            "FAIL", "channels", f"one constant value from {_named(flat)}; check geophone and cable"
        )
    if heard.bad:
        counts = ", ".join(f"{count} {reason}" for reason, count in heard.bad.most_common())
        yield CheckResult(
            "warn", "channels", f"bad packets came ({counts}); check the senders and the setting payload"
        )


def _rates(band_hz: tuple[float, float], channels: Mapping[str, HeardChannel]) -> Iterator[CheckResult]:
    low_hz, top_hz = band_hz
    rates = " and ".join(
        dict.fromkeys(f"{rate:.4g}" for rate in sorted(one.rate_hz for one in channels.values()))
    )
    if slow := [name for name, one in channels.items() if one.rate_hz * USABLE_SHARE < top_hz]:
        usable_hz = USABLE_SHARE * min(one.rate_hz for one in channels.values())
        yield CheckResult(
            "FAIL" if usable_hz < NARROWEST_RATIO * low_hz else "warn",
            "rate",
            f"{rates} samples/s carry only {usable_hz:g} Hz of the band's {top_hz:g}, at {_named(slow)}; "
            f"sample at {top_hz / USABLE_SHARE:g} or more, or lower band_hz",
        )
    else:
        yield CheckResult("ok", "rate", f"{rates} samples/s carry the band up to {top_hz:g} Hz")


def _clocks(plan: Plan, channels: Mapping[str, HeardChannel], now_ns: int) -> Iterator[CheckResult]:
    if unset := [name for name, one in channels.items() if now_ns - one.lag_s * SECOND < CLOCK_SET_NS]:
        yield CheckResult("FAIL", "clocks", f"{_named(unset)}: stamped 1970; give the node a time source")
    lags_s = {name: one.lag_s for name, one in channels.items() if name not in unset}
    if not lags_s:
        return
    usual_s = statistics.median_low(lags_s.values())
    ahead = {name: usual_s - lag for name, lag in lags_s.items() if usual_s - lag > CLOCK_TOLERANCE_S}
    behind = {name: lag - usual_s for name, lag in lags_s.items() if lag - usual_s > CLOCK_TOLERANCE_S}
    if ahead:
        text = f"{_named(ahead)}: up to {_span(max(ahead.values()))} ahead of the rest; check the time source"
        yield CheckResult("FAIL", "clocks", text)
    if behind:
        worst_s = max(behind.values())
        text = (
            f"{_named(behind)}: up to {_span(worst_s)} behind the rest; the clock is wrong, or the link slow"
        )
        yield CheckResult("FAIL" if worst_s * SECOND > plan.settings.lateness else "warn", "clocks", text)
    if usual_s < -CLOCK_TOLERANCE_S:
        text = f"the stamps are {_span(-usual_s)} ahead of this computer's clock; set whichever is wrong"
        yield CheckResult("FAIL", "clocks", text)
    elif usual_s * SECOND > max(plan.settings.lateness, CLOCK_TOLERANCE_S * SECOND):
        text = f"the data are {_span(usual_s)} old on arrival: a recording, a backlog, or a wrong clock"
        yield CheckResult("warn", "clocks", text)
    elif not (ahead or behind or unset):
        text = f"data arrive {max(usual_s, 0):.1f} s old, and all agree within {CLOCK_TOLERANCE_S:g} s"
        yield CheckResult("ok", "clocks", f"{text}; the daemon finds errors of milliseconds from the waves")


def _span(seconds: float) -> str:
    for unit, length_s in (("days", 86_400), ("hours", 3600), ("min", 60)):
        if seconds >= 2 * length_s:
            return f"{seconds / length_s:.0f} {unit}"
    return f"{seconds:.0f} s"


def _disk(plan: Plan, setup: Setup, channels: Mapping[str, HeardChannel]) -> Iterator[CheckResult]:
    folder = next(one for one in (plan.folder, *plan.folder.parents) if os.path.exists(one))  # noqa: PTH110
    if not folder.is_dir() or not os.access(folder, os.W_OK):
        yield CheckResult(
            "FAIL", "disk", f"{folder} is no folder that this user may write in; change data_dir"
        )
        return
    kept = plan.settings.retention
    stacks_a_day = (_stack_bytes(setup) + road_bytes(setup.layout)) * DAY / plan.settings.stack
    daily_sums = 2 * _stack_bytes(setup) * (kept.history - kept.stacks) / DAY
    most = min(stacks_a_day * kept.stacks / DAY + daily_sums, kept.stacks_size)
    raw = "records (not measured)"
    if channels:
        bytes_a_second = statistics.mean(one.size_bytes / one.seconds for one in channels.values())
        raw_a_day = bytes_a_second * len(plan.setup.channels) * DAY / SECOND
        days = min(kept.raw / DAY, kept.raw_size / raw_a_day)
        raw, most = f"{_size(raw_a_day)} of records (kept {days:.3g} days)", most + days * raw_a_day
    free = shutil.disk_usage(folder).free
    used = sum(file.stat().st_size for file in plan.folder.rglob("*") if file.is_file())
    text = f"a day takes {raw} and {_size(stacks_a_day)} of stacks; it levels off near {_size(most)}"
    if most > free + used:
        yield CheckResult(
            "warn", "disk", f"{text}, but {_size(free)} are free; lower retention, or add space"
        )
    else:
        yield CheckResult("ok", "disk", f"{text}, and {_size(free)} are free")


def _stack_bytes(setup: Setup) -> int:
    copies = 4 if setup.method.stacking == "phase-weighted" else 2
    return copies * len(setup.pairs) * len(setup.stacking.frequencies_for(setup.layout)) * _BYTES_A_BIN


def _size(size_bytes: float) -> str:
    return f"{size_bytes / 1e9:.1f} GB" if size_bytes >= 1e9 else f"{size_bytes / 1e6:.0f} MB"
