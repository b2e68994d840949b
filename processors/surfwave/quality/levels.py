"""Dead, clipped and noisy geophones, told from their samples alone.

Thresholds that name no other source were chosen by judgement, and adjusted on simulated traffic with staged faults,
and on real arrays over still ground. Tests on those data are therefore no independent evidence for them.
"""

import numpy as np
from scipy import fft

from surfwave.arrays import Flags, Floats

BLOCK_S = 1.0
# Enough blocks to catch one vehicle a minute.
MOST_BLOCKS = 200
LEAST_BLOCKS = 20
# Whitening hides a few clipped peaks; beyond this share every near vehicle is clipped.
CLIPPED_SHARE = 0.01
# Between its quiet and loud seconds, steady noise rises by about 2.5 dB, and traffic by tens.
STEADY_DB = 4.0
TRAFFIC_DB = 8.0
# Gains and distance from the road move a geophone's quiet level by less than this.
FLOOR_DB = 10.0
_QUIET_AND_LOUD = np.array([0.10, 0.97])
_DB_A_NEPER = 20 / np.log(10)


def screen_geophones(samples: Floats, valid: Flags, rate_hz: float, clipped_share: Floats) -> tuple[str, ...]:
    """Name each geophone "ok", "dead", "clipped" or "noisy", from a record [geophone, sample].

    Loudness alone proves nothing, as gains differ and the road is near to some. So a geophone with a
    signal is faulted only if it hears little of the traffic that comes and goes on the others.
    """
    (lowest, highest), levels_db = _extremes_and_levels(samples, valid, rate_hz)
    dead = ~(highest - lowest > 1e-5 * np.maximum(np.abs(highest), np.abs(lowest)))
    quiet_db, loud_db = np.array([_quiet_and_loud_db(level_db) for level_db in levels_db]).T
    noisy = np.zeros(len(dead), bool)
    if (judged := ~dead & np.isfinite(quiet_db)).any():
        rise_db = loud_db - quiet_db
        deaf = (rise_db < STEADY_DB) & (np.median(rise_db[judged]) > TRAFFIC_DB)
        floor_db = quiet_db - np.median(quiet_db[judged])
        dead |= deaf & (floor_db < -FLOOR_DB)
        muffled = rise_db < np.median(rise_db[judged]) - TRAFFIC_DB
        noisy = (deaf & (floor_db > FLOOR_DB)) | (muffled & (floor_db > 2.5 * FLOOR_DB))
    faults = [clipped_share > CLIPPED_SHARE, dead, noisy]
    return tuple(np.select(faults, ["clipped", "dead", "noisy"], "ok").tolist())


def _extremes_and_levels(samples: Floats, valid: Flags, rate_hz: float) -> tuple[Floats, Floats]:
    """The least and greatest samples [2, geophone], and the levels [geophone, block]; NaN where there are none.

    A level is the mean of a spectrum's logarithm, on which hum and slow drift have next to no effect.
    """
    length = max(round(BLOCK_S * rate_hz), 128)
    count = samples.shape[1] // length
    every = slice(None, None, max(-(-count // MOST_BLOCKS), 1))
    extremes, level_db = np.full((len(samples), 2), np.nan), np.full((len(samples), count), np.nan)[:, every]
    taper = np.hanning(length).astype(np.float32)
    for geophone, (trace, known) in enumerate(zip(samples, valid, strict=True)):
        if (kept := trace[known]).size:
            extremes[geophone] = kept.min(), kept.max()
        whole = known[: count * length].reshape(count, length)[every].all(axis=1)
        blocks = trace[: count * length].reshape(count, length)[every][whole]
        spectra = fft.rfft((blocks - blocks.mean(axis=1, keepdims=True)) * taper)[
            :, length // 25 : length // 3
        ]
        level_db[geophone, whole] = _DB_A_NEPER * np.log(np.abs(spectra) + 1e-30).mean(axis=1)
    return extremes.T, level_db


def _quiet_and_loud_db(level_db: Floats) -> Floats:
    ranked = np.sort(level_db[~np.isnan(level_db)])
    if len(ranked) < LEAST_BLOCKS:
        return np.full(2, np.nan)
    return np.asarray(np.interp(_QUIET_AND_LOUD * (len(ranked) - 1), np.arange(len(ranked)), ranked))
