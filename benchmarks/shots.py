"""Hammer shots: the phase-shift image beside swprocess, and HW-phase beside the cross-power spectrum."""

import sys
from pathlib import Path

import numpy as np
import swprocess
from measure import cpu_seconds, report
from swprocess.wavefieldtransforms import PhaseShift

sys.path.append(str(Path(__file__).parents[1] / "tests"))

from support.shot_records import full_wave, layers, noisy, phase_errors_rad
from surfwave.dispersion.phase_shift import phase_shift_image
from surfwave.dispersion.shots import ShotSettings, measure_shot

BAND_HZ = (5, 100)
VELOCITY_MPS = np.linspace(80, 800, 400)


def image_speed():
    offset_m = 10 + 2.0 * np.arange(24)
    gather = noisy(
        full_wave(offset_m, layers([2, 4, 6], [170, 220, 300, 420]), rate_hz=1000.0, count=1500), 0.02
    )
    sensors = [
        swprocess.Sensor1C(trace, 1 / gather.rate_hz, x, 0, 0)
        for trace, x in zip(gather.traces, offset_m, strict=True)
    ]
    array = swprocess.Array1D(sensors, swprocess.Source(0, 0, 0))

    def peer():
        return PhaseShift.transform(array, VELOCITY_MPS, {"fmin": BAND_HZ[0], "fmax": BAND_HZ[1]})

    frequency_hz, power = peer()
    bins = np.round(frequency_hz * gather.traces.shape[1] / gather.rate_hz).astype(int)
    # swprocess integrates along the line by the trapezoid rule.
    weights = np.r_[0.5, np.ones(22), 0.5][:, None]

    def own():
        return phase_shift_image(
            np.fft.rfft(gather.traces)[:, bins], frequency_hz, offset_m, VELOCITY_MPS, weights
        )

    method = f"24 traces, {len(bins)} frequencies, {len(VELOCITY_MPS)} velocities, Fourier transform included"
    report(
        "phase-shift image",
        cpu_seconds(peer, 2) / cpu_seconds(own),
        "times swprocess's speed",
        at_least=5,
        method=method,
    )
    difference = np.abs(own().coherence - power.T / np.ptp(offset_m)).max()
    report("largest difference between the two images", difference, "of full scale", at_most=1e-3)
    blows = [noisy(gather, 0.02, seed) for seed in range(5)]
    seconds = cpu_seconds(lambda: measure_shot(blows, ShotSettings("hwaw")), 3)
    report("five blows to an HWAW curve", seconds, "s", method="stacking, image, picks, pairs and jackknife")


def phase_error():
    for name, vs_mps in (("regular", (300, 400, 500)), ("irregular", (500, 400, 300))):
        for seconds, limit in ((1.0, 1 / 3), (0.25, None)):
            ground = layers([1, 1], vs_mps)
            pair = full_wave([2, 4], ground, peak_hz=150, rate_hz=2000.0, count=round(2000 * seconds))
            errors = phase_errors_rad(pair, (80, 250), signal_db=6, trials=30)
            report(
                f"HW-phase error, {name} ground, {seconds:g} s record",
                errors.hw_phase / errors.cross_power,
                "of the cross-power spectrum's",
                at_most=limit,
                method=f"{errors.hw_phase:.2f} against {errors.cross_power:.2f} rad, or {errors.sasw:.2f} rad "
                "smoothed as in SASW; Park and Cho's pair at 80-250 Hz, 6 dB above white noise",
            )


if __name__ == "__main__":
    image_speed()
    phase_error()
