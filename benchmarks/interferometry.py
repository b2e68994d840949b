"""All-pairs cross-coherence beside NoisePy, and the cost of a stack and its curve at 51 and 510 channels.

NoisePy pins older releases of Python and NumPy, which its numerical functions do not need. Install it with
`pip install --no-deps --ignore-requires-python noisepy-seis==0.9.93`. With --accuracy, the curve's error
on simulated traffic is measured too, for each layout, with and without the road's position, and so are
the operators' RMS ratios.
"""

import importlib.metadata
import importlib.util
import sys
from types import SimpleNamespace
from unittest import mock

import numpy as np
from measure import cpu_seconds, report, speed_ratios
from numpy.lib.stride_tricks import sliding_window_view
from threadpoolctl import threadpool_limits

from surfwave.dispersion.passive import measure_dispersion
from surfwave.forward.modal import phase_velocity
from surfwave.geometry.layout import Layout
from surfwave.interferometry.settings import StackSettings
from surfwave.interferometry.stacking import stack_windows, sum_every_window
from surfwave.waveforms.windows import cut_windows
from surfwave.workflows.survey import survey_array
from vswatch.simulator.recording import Simulator
from vswatch.simulator.scenario import Scenario, roadside_layout

RATE_HZ, SECONDS = 250, 600
SETTINGS = StackSettings()


def traffic(layout, seconds=SECONDS):
    samples = Simulator(Scenario(layout, rate_hz=RATE_HZ)).chunk(0, seconds).samples.astype(np.float32)
    return samples, np.ones(samples.shape, bool)


def load_noisepy():
    """Its module of numerical functions alone; the rest of the package needs cloud storage clients."""
    path = importlib.metadata.distribution("noisepy-seis").locate_file("noisepy/seis/noise_module.py")
    spec = importlib.util.spec_from_file_location("noise_module", path)
    module = importlib.util.module_from_spec(spec)
    sys.modules["noisepy.seis.io.datatypes"] = mock.Mock()
    spec.loader.exec_module(module)
    return module


def noisepy_stack(noisepy, samples, pairs, frequency_hz):
    """The steps of NoisePy's own `cross_correlate`: whiten each channel once, then correlate each pair."""
    band = {"freqmin": frequency_hz[0], "freqmax": frequency_hz[-1] + 1}
    whitening = SimpleNamespace(dt=1 / RATE_HZ, smoothspect_N=1, **band)
    settings = {"dt": 1 / RATE_HZ, "maxlag": 0.5, "cc_len": 1, "substack": False, "substack_len": 1}
    settings |= {"cc_method": noisepy.CCMethod.XCORR, "smoothspect_N": 1}
    taper = np.hanning(RATE_HZ + 1)[:-1].astype(np.float32)
    frames = (sliding_window_view(trace, RATE_HZ)[:: RATE_HZ // 2] * taper for trace in samples)
    white = [noisepy.whiten_2D(each, whitening, 0)[:, : RATE_HZ // 2].astype(np.complex64) for each in frames]
    sources = [noisepy.smooth_source_spect(settings, each) for each in white]
    times = np.arange(len(white[0])) / 2
    return np.array(
        [noisepy.correlate(sources[i], white[j], settings, RATE_HZ, times)[0][0] for i, j in pairs]
    )


def beside_noisepy(samples, valid, layout):
    noisepy, frequency_hz, results = load_noisepy(), SETTINGS.frequencies_for(layout), {}

    def ours():
        stack = sum_every_window(cut_windows(samples, valid, RATE_HZ, frequency_hz), layout, SETTINGS)
        spectra = np.pad(
            stack.mean_spectra(), ((0, 0), (int(frequency_hz[0]), RATE_HZ // 2 - int(frequency_hz[-1]) - 1))
        )
        # As NoisePy does, to take out a spike at lag zero.
        spectra -= spectra.mean(axis=1, keepdims=True)
        results["ours"] = np.fft.fftshift(np.fft.irfft(spectra, RATE_HZ), axes=1)[:, :-1]

    def theirs():
        results["theirs"] = noisepy_stack(noisepy, samples, layout.pairs(), frequency_hz)

    ratios = speed_ratios(ours, theirs, own_laps=20)
    method = "1275 pairs, all 1199 windows, from samples to correlations; "
    method += f"median of {len(ratios)} rounds, which gave {min(ratios):.1f} to {max(ratios):.1f}"
    report(
        "cross-coherence and stacking", np.median(ratios), "times NoisePy's speed", at_least=20, method=method
    )
    mine, peer = results["ours"], results["theirs"]
    difference = (np.linalg.norm(mine - peer, axis=1) / np.linalg.norm(peer, axis=1)).max()
    report("difference from NoisePy", 100 * difference, "% RMS, in the worst pair", at_most=1)


def cost(samples, valid, layout, laps):
    """CPU seconds of selecting and stacking, and of measuring."""
    stack = stack_windows(samples, valid, RATE_HZ, layout, SETTINGS).stack
    return (
        cpu_seconds(lambda: stack_windows(samples, valid, RATE_HZ, layout, SETTINGS), laps),
        cpu_seconds(lambda: measure_dispersion(stack, layout), laps),
    )


def scaling(samples, valid, layout):
    usual = cost(samples, valid, layout, 5)
    report("selecting and stacking 10 minutes of 51 channels", usual[0], "s")
    report("its curve", usual[1], "s")
    long_line = Layout(roadside_layout("along", 510, 1.0).xy_m)
    large = cost(np.tile(samples, (10, 1)), np.tile(valid, (10, 1)), long_line, 2)
    method = "stack and curve; the same record ten times over, end to end"
    report("510 channels", sum(large) / sum(usual), "times the cost of 51", at_most=12, method=method)


def accuracy():
    """Against the fundamental mode, at wavelengths up to a quarter of the usual line."""
    along, ground = roadside_layout("along"), Scenario().ground
    layouts = {shape: roadside_layout(shape) for shape in ("across", "oblique", "along", "l", "ring")}
    layouts["grid"] = roadside_layout("grid", 25, 3.0)
    layouts["along, 20 m from the road"] = Layout(along.xy_m + np.array([13.5, 0]), road_xy_m=along.road_xy_m)
    for name, layout in layouts.items():
        samples, valid = traffic(layout)
        for told, known in (("no road", Layout(layout.xy_m)), ("road given", layout)):
            curve = measure_dispersion(stack_windows(samples, valid, RATE_HZ, known, SETTINGS).stack, known)
            layers = ground.thickness_m, ground.vp_mps, ground.vs_mps, ground.density_kgm3
            # Vs is quoted at 25 Hz, and a Q of 25 makes it rise with frequency.
            truth = phase_velocity(*layers, curve.frequency_hz) * (
                1 + np.log(curve.frequency_hz / 25) / (25 * np.pi)
            )
            errors = 100 * (curve.velocity_mps / truth - 1)[curve.wavelength_m <= 11.5]
            report(
                f"{name}, {told}",
                np.median(errors),
                "% median error",
                method=f"worst {np.abs(errors).max():.1f}%",
            )


def operators():
    """Son et al.'s RMS ratios, on their array: for single passes with no selection, and for a whole stack."""
    layout = Layout(roadside_layout("across", 51, 1.0).xy_m)
    samples, valid = traffic(layout)
    loudness = samples[0].reshape(-1, RATE_HZ).std(axis=1)
    passes = [at for at in range(5, SECONDS - 5) if loudness[at] == loudness[at - 5 : at + 6].max()]
    spans = [
        slice(RATE_HZ * (at - 2), RATE_HZ * (at + 3))
        for at in sorted(passes, key=lambda at: -loudness[at])[:12]
    ]
    for name, parts, settings, select in (
        ("5 s of a passing vehicle, median of 12", spans, StackSettings(window_s=5), False),
        ("10 minutes, selected windows", [slice(None)], SETTINGS, True),
    ):
        blocks = [(samples[:, part], valid[:, part], RATE_HZ) for part in parts]
        surveys = [survey_array([block], layout, settings, source=0, select=select) for block in blocks]
        for trials in zip(*(survey.trials for survey in surveys), strict=True):
            way = f"{trials[0].settings.operator}, {trials[0].settings.stacking}"
            report(
                f"RMS ratio of {way}",
                100 * np.median([trial.rms_ratio for trial in trials]),
                "%",
                method=name,
            )


def main():
    along = roadside_layout("along", 51, 1.0)
    samples, valid = traffic(along)
    with threadpool_limits(1):
        beside_noisepy(samples, valid, Layout(along.xy_m))
        scaling(samples, valid, Layout(along.xy_m))
        if "--accuracy" in sys.argv:
            accuracy()
            operators()


if __name__ == "__main__":
    main()
