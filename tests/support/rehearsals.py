"""A rehearsal beside the truth: the same traffic over a street with no cavity, and with a full-wave one."""

import numpy as np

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


def injection(rehearsal, cavity, top_hz=None):
    rows, top_hz = hearing_rows(cavity, rehearsal.baseline.layout), top_hz or rehearsal.stacking.band_hz[1]
    return Injection(cavity, [rehearsal.listen(n, rows, top_hz) for n in range(len(rehearsal.stacks))])


def scattered_share(changed, sound, band_hz):
    """The rms of one record's difference from another against the latter, with each frequency of the band alike."""
    (samples, _, rate_hz), before = changed.waveforms, sound.waveforms.samples
    edges = np.searchsorted(np.fft.rfftfreq(samples.shape[1], 1 / rate_hz), np.geomspace(*band_hz, 9))
    added, direct = (
        np.add.reduceat(np.abs(np.fft.rfft(each)) ** 2, edges, axis=1)[:, :-1]
        for each in (samples - before, before)
    )
    return np.sqrt(np.mean(added / direct, axis=0))
