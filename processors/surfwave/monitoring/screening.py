"""Dead, clipped and noisy geophones, told from their samples alone."""

import numpy as np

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


def screen_geophones(samples: Floats, valid: Flags, rate_hz: float, clipped_share: Floats) -> tuple[str, ...]:
    """Name each geophone [geophone, sample] "ok", "dead", "clipped" or "noisy".

    Loudness alone proves nothing, as gains differ and the road is near to some. So a geophone with a
    signal is faulted only if it hears little of the traffic that comes and goes on the others.
    """
    highest = np.max(samples, axis=1, where=valid, initial=-np.inf)
    lowest = np.min(samples, axis=1, where=valid, initial=np.inf)
    dead = ~(highest - lowest > 1e-5 * np.maximum(np.abs(highest), np.abs(lowest)))
    quiet_db, loud_db = _levels_db(samples, valid, rate_hz)
    noisy = np.zeros(len(samples), bool)
    if (judged := ~dead & np.isfinite(quiet_db)).any():
        rise_db = loud_db - quiet_db
        deaf = (rise_db < STEADY_DB) & (np.median(rise_db[judged]) > TRAFFIC_DB)
        floor_db = quiet_db - np.median(quiet_db[judged])
        dead |= deaf & (floor_db < -FLOOR_DB)
        muffled = rise_db < np.median(rise_db[judged]) - TRAFFIC_DB
        noisy = (deaf & (floor_db > FLOOR_DB)) | (muffled & (floor_db > 2.5 * FLOOR_DB))
    faults = [clipped_share > CLIPPED_SHARE, dead, noisy]
    return tuple(np.select(faults, ["clipped", "dead", "noisy"], "ok").tolist())


def _levels_db(samples: Floats, valid: Flags, rate_hz: float) -> Floats:
    """The level of each geophone's quiet and loud blocks, [2, geophone].

    A level is the mean of a spectrum's logarithm, on which hum and slow drift have next to no effect.
    """
    length = max(round(BLOCK_S * rate_hz), 128)
    count = samples.shape[1] // length
    levels = np.full((2, len(samples)), np.nan)
    every = slice(None, None, max(-(-count // MOST_BLOCKS), 1))
    taper = np.hanning(length).astype(np.float32)
    for geophone, (trace, known) in enumerate(zip(samples, valid, strict=True)):
        whole = known[: count * length].reshape(count, length)[every].all(axis=1)
        if whole.sum() >= LEAST_BLOCKS:
            blocks = trace[: count * length].reshape(count, length)[every][whole]
            spectra = np.fft.rfft((blocks - blocks.mean(axis=1, keepdims=True)) * taper)
            level_db = 20 * np.log10(np.abs(spectra[:, length // 25 : length // 3]) + 1e-30).mean(axis=1)
            levels[:, geophone] = np.percentile(level_db, [10, 97])
    return levels
