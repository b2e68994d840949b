"""Find the strongest echoes, take them into the model, and look again, without their side lobes."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import special

from surfwave.arrays import Complexes, Flags, Floats
from surfwave.scanning.echoes import CELL_AREA, Echoes, Filter
from surfwave.scanning.result import ScanFinding
from surfwave.scanning.tomography import WaveFit

# Noise should pass the threshold in this share of scans. Its variance is itself measured, and lumps in the soil give it
# the tails of Student's t with so many degrees of freedom. The trial depths count as so many independent tests.
FALSE_SHARE, NOISE_FREEDOM, INDEPENDENT_DEPTHS = 0.01, 13, 2
MOST_LOOKS = 5
# An echo this much weaker than the strongest of a look may be its side lobe, and waits for the next.
SIDE_LOBE_SHARE = 0.5
# In middle wavelengths: a peak within the first is the same scatterer, and noise is measured beyond the second.
SAME_SCATTERER, QUIET_BEYOND = 0.28, 0.33
# Noise is measured away from any score above the first, as long as the second share of the pixels is left.
LIKELY_SIGMAS, LEAST_QUIET_SHARE = 3.0, 0.5
# This share of a scatterer's score outlasts its removal, and fades over the second, in middle wavelengths.
LEFT_OVER, LEFT_WITHIN = 0.06, 0.8
# A centre lies within these shares of the depth that fits best.
DEPTH_RANGE = (0.55, 1.33)
# Against the theory of a small cavity, a usual full-wave one echoed by the first, and one in ten under the second.
USUAL_ECHO, WEAK_ECHO = 1.15, 0.7
# A cavity that scores this much over the threshold, on average, is found nine times in ten.
MARGIN_SIGMAS = 1.28
# The widest cavity that is considered, against its depth, which leaves it a roof, and against the middle wavelength.
WIDEST_PER_DEPTH, WIDEST_PER_WAVELENGTH = 1.5, 0.5


@dataclass(frozen=True, eq=False)
class Searched:
    """One tile's `findings` at the pixels `found`, its maps [pixel, ...], and the `fit` that holds those findings."""

    findings: list[ScanFinding]
    found: list[int]
    score: Floats
    smallest_m: Floats
    fit: WaveFit
    noise_share: float | None


def threshold_for(area_wavelengths: float) -> float:
    """That for a search of so many square middle wavelengths."""
    tests = INDEPENDENT_DEPTHS * max(area_wavelengths / CELL_AREA, 1)
    return round(-float(special.stdtrit(NOISE_FREEDOM, FALSE_SHARE / tests)), 1)


def search(echoes: Echoes, threshold: float, between_halves: Floats | None) -> Searched:
    """`between_halves` is half the difference of the features [feature, pixel] that the recording's halves give."""
    fit, survey = echoes.fit, echoes.fit.survey
    pixel = survey.tile.pixel_m / survey.waves.wavelength_m
    found, looks, features = list[int](), list[Floats](), echoes.features(fit)
    matched = echoes.filter(features, echoes.seen)
    for _ in range(MOST_LOOKS):
        for _ in range(2):
            matched = echoes.filter(features, _quiet(matched.scores(features), pixel, echoes.seen, found))
        scores = _beside(matched, pixel, found, looks).scores(features)
        if not (peaks := _peaks(scores, pixel, echoes.seen, found, threshold)):
            break
        found, looks = found + peaks, looks + [features] * len(peaks)
        fit = replace(fit, model=replace(fit.model, free=survey.freed(survey.tile.pixel_m[found]))).stepped()
        features = echoes.features(fit)

    last = _beside(matched, pixel, found, looks)
    score, findings = last.scores(features).max(axis=0), {}
    for number, (peak, look) in enumerate(zip(found, looks, strict=True)):
        then = _beside(matched, pixel, found[:number], looks[:number])
        scores, around = then.scores(look), _near(pixel, pixel[[peak]], SAME_SCATTERER)
        score[around] = scores.max(axis=0)[around]
        if scores[:, peak].max() >= threshold:
            findings[peak] = _described(echoes, then, scores, peak, between_halves)
    width_m = _width_m(
        (threshold + MARGIN_SIGMAS) * last.noise / np.maximum(WEAK_ECHO * last.response, 1e-9)
    ).T
    widest_m = np.minimum(
        WIDEST_PER_DEPTH * echoes.depth_m, WIDEST_PER_WAVELENGTH * survey.waves.wavelength_m
    )
    width_m[width_m > widest_m] = np.inf
    score[~echoes.seen] = np.nan
    width_m[~echoes.seen | _near(pixel, pixel[found], SAME_SCATTERER)] = np.nan
    differing = None if between_halves is None else matched.scores(between_halves)[:, echoes.seen]
    noise_share = None if differing is None else min(float(1.4826 * np.median(np.abs(differing))) ** 2, 1)
    return Searched(list(findings.values()), list(findings), score, width_m, fit, noise_share)


def _beside(matched: Filter, pixel: Complexes, found: list[int], looks: list[Floats]) -> Filter:
    """The filter with the further noise that is left around scatterers which have been taken out."""
    variance = np.ones(len(pixel))
    for peak, look in zip(found, looks, strict=True):
        left = LEFT_OVER * matched.scores(look)[:, peak].max()
        variance += (left * np.exp(-((np.abs(pixel - pixel[peak]) / LEFT_WITHIN) ** 2))) ** 2
    return replace(matched, noise=matched.noise * np.sqrt(variance))


def _quiet(scores: Floats, pixel: Complexes, seen: Flags, found: list[int]) -> Flags:
    """The pixels that show the noise. An echo must not count as noise, or it would hide itself."""
    best, quiet = scores.max(axis=0) * seen, seen.copy()
    for peak in [*found, *np.argsort(-best)[: np.count_nonzero(best > LIKELY_SIGMAS)].tolist()]:
        if quiet[peak] and quiet.sum() > LEAST_QUIET_SHARE * seen.sum():
            quiet &= ~_near(pixel, pixel[[peak]], QUIET_BEYOND)
    return quiet


def _peaks(scores: Floats, pixel: Complexes, seen: Flags, found: list[int], threshold: float) -> list[int]:
    """The new peaks of scores [depth, pixel] that are too strong to be side lobes."""
    left, peaks = scores.max(axis=0) * (seen & ~_near(pixel, pixel[found], SAME_SCATTERER)), list[int]()
    least = max(threshold, SIDE_LOBE_SHARE * float(left.max()))
    while left.max() >= least:
        peaks.append(int(left.argmax()))
        # Across the street a spot is long, so a neighbour waits until this one has been taken out.
        left[_near(pixel, pixel[peaks[-1:]], 1.0)] = 0
    return peaks


def _described(
    echoes: Echoes, matched: Filter, scores: Floats, peak: int, between_halves: Floats | None
) -> ScanFinding:
    survey, best = echoes.fit.survey, int(scores[:, peak].argmax())
    score, pixel_m = float(scores[best, peak]), survey.tile.pixel_m
    weights = np.maximum(scores[best] - score / 2, 0) * (
        np.abs(pixel_m - pixel_m[peak]) < 1.5 * survey.grid.pixel_m
    )
    x_m, y_m = survey.grid.xy_of(np.asarray(weights @ pixel_m / weights.sum())).round(1).tolist()
    # Each depth counts by how nearly it fits best. The template's own error keeps a strong echo from being surer.
    likelihood = np.exp((scores[:, peak] - score) / max(1 / score, 0.02 * score))
    log_volume = np.log(
        np.maximum(scores * matched.noise / np.maximum(matched.response, 1e-9), 1e-9)[:, peak]
    )
    depth_m, volume_m3 = np.exp(np.average([np.log(echoes.depth_m), log_volume], 1, likelihood))
    top_m, bottom_m = (round(float(share * depth_m), 1) for share in DEPTH_RANGE)
    apart = None if between_halves is None else float(matched.scores(between_halves)[best, peak])
    halves = None if apart is None else (round(score + apart, 1), round(score - apart, 1))
    return ScanFinding(
        x_m,
        y_m,
        (top_m, bottom_m),
        round(float(_width_m(volume_m3 / USUAL_ECHO)), 1),
        round(score, 1),
        halves,
    )


def _width_m(volume_m3: Floats) -> Floats:
    return np.asarray(np.cbrt(6 / np.pi * volume_m3))


def _near(points: Complexes, others: Complexes, within: float) -> Flags:
    return np.asarray((np.abs(points[:, None] - others) <= within).any(axis=1))
