"""From one stack's samples to its image: gather, fit, migrate, take out what stands out, and look again."""

from dataclasses import dataclass, replace

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.imaging.baseline import RoadBaseline, TileBaseline
from surfwave.imaging.grid import BRANCHES_APART_M, Tile
from surfwave.imaging.image import PATCH_PIXELS, SPOT_SIGMAS, RoadImage, filtered
from surfwave.imaging.migration import Migration
from surfwave.imaging.residuals import STANDING_WAVELENGTHS, lost_geophones, residuals
from surfwave.imaging.streaks import STRIP_WAVELENGTHS, Streaks
from surfwave.location.gathers import Gathers, source_gathers, tile_windows
from surfwave.location.matched_field import Waves
from surfwave.waveforms.block import Waveforms

# A pixel that is this many times noisier than usual has lost its geophones or its traffic, and is not seen.
MOST_NOISE = 6.0
# Nor is one whose near geophones have died on one side, so that their middle has moved by this many wavelengths.
UNSEEN_SHIFT_WAVELENGTHS = 0.4
# So many spots are taken out in turn, as the pixels above this share of their peak. Each keeps its own image within
# this many wavelengths.
MOST_SPOTS, SPOT_SHARE, SPOT_WAVELENGTHS = 2, 0.7, 0.6
# A strip is a zone from the first score, if no change of the pavement or the topsoil comes within the second of it.
# In finite differences, 26 m of loosened soil reached 17 and 14 or more, and hot asphalt 17 and 0.
ZONE_SIGMAS, BURIED_SIGMAS = 8.0, 8.0
# Compact spots made up 0.15 to 0.19 of that soil's strip, and 0.31 to 0.42 of the strip through a cavity.
ONE_SPOT_SHARE = 0.26
# A zone runs as far along the street as its strips keep this share of their peak.
ZONE_SHARE = 0.8


def image_road(record: Waveforms, road: RoadBaseline, *, replanted: bool = False) -> RoadImage:
    """The change under the road in one stack, against the baseline."""
    parts = [_TileImage(record, each, road, replanted).change() for each in road.tiles]
    percent, std, working_share, standing_m, displaced_m = (
        np.concatenate(each) for each in zip(*parts, strict=True)
    )
    seen = std < MOST_NOISE * road.std_percent
    if road.earlier_percent is not None:
        percent += road.earlier_percent
    return RoadImage(
        grid=road.grid,
        frequency_hz=np.sqrt(road.waves.edge_hz[1:] * road.waves.edge_hz[:-1]),
        percent=np.where(seen, percent, 0).astype(np.float32),
        weight=np.where(seen, std**-2, 0).astype(np.float32),
        templates=road.templates,
        adjacent_correlation=road.adjacent_correlation,
        baseline_ns=road.last_ns,
        baseline_stacks=road.stack_count,
        standing_source=bool(standing_m.size),
        working_share=working_share.astype(np.float32),
        displaced_m=_by_geophone(displaced_m, road, len(record.samples)),
    )


def _by_geophone(displaced_m: Complexes, road: RoadBaseline, count: int) -> Floats | None:
    """The mean of what overlapping tiles have found, in the station table's coordinates. None if none has moved."""
    rows = np.concatenate([each.tile.geophones for each in road.tiles])
    found = (rows >= 0) & (displaced_m != 0)
    sums = np.zeros(count, complex)
    np.add.at(sums, rows[found], displaced_m[found])
    mean_m = sums / np.maximum(np.bincount(rows[found], minlength=count), 1)
    return np.c_[mean_m.real, mean_m.imag] @ road.grid.axes if found.any() else None


def tile_gathers(record: Waveforms, tile: Tile, waves: Waves) -> Gathers:
    windows = tile_windows(record, tile.geophones, waves.frequency_hz)
    return source_gathers(windows, tile.source_m, tile.geophone_m, waves)


def percent_per_score(gain: Floats, response: Floats, pixel_m: float) -> Floats:
    """The fall of phase velocity in a patch that gives a score of 1; NaN where nothing is heard."""
    per_m2 = gain * response
    percent: Floats = 100 / (PATCH_PIXELS * pixel_m**2 * np.where(per_m2 > 0, per_m2, np.nan))
    return percent


@dataclass(frozen=True, eq=False)
class _Strip:
    """The change in `percent` [band] of the strip about a pixel, and how much of the misfit that explains."""

    centre: int
    percent: Floats
    std: Floats
    fit: float
    response: Floats

    def burial_sigmas(self, templates: Floats) -> float:
        """By how much the best slab beats a change of the topsoil, and one of all depths, such as hot asphalt makes."""
        known = np.isfinite(self.percent * self.std)
        shapes = templates[:, known] / self.std[known]
        scores = np.maximum(shapes @ -(self.percent / self.std)[known], 0) / (
            np.linalg.norm(shapes, axis=1) + 1e-30
        )
        return float(np.sqrt(scores.max() ** 2 - scores[[0, -1]].max() ** 2))


class _TileImage:
    """One tile's scores [band, pixel], from which what has been found is taken out in turn and put back clean."""

    def __init__(self, record: Waveforms, learnt: TileBaseline, road: RoadBaseline, replanted: bool) -> None:
        tile, waves = learnt.tile, road.waves
        self._tile, self._learnt, self._road, self._wavelength_m = tile, learnt, road, waves.wavelength_m
        self._gathers = tile_gathers(record, tile, waves)
        self._migration, self._streaks = Migration(tile, waves), Streaks(tile, waves)
        left = residuals(self._gathers, learnt.reference, tile, waves, replanted=replanted)
        self._score, self._gain = self._migration.migrate(left)
        self._standing_m, self._displaced_m = left.standing_m, left.displaced_m
        standing_m = np.abs(tile.pixel_m[:, None] - left.standing_m).min(axis=1, initial=np.inf)
        scale = percent_per_score(self._gain, learnt.response, road.grid.pixel_m)
        hidden = standing_m <= STANDING_WAVELENGTHS * waves.wavelength_m
        self._lost = lost_geophones(tile.pixel_m, self._gathers, learnt.reference, tile, waves)
        self._scale = np.where(hidden | (self._lost.shift > UNSEEN_SHIFT_WAVELENGTHS), np.nan, scale)

    def change(self) -> tuple[Floats, Floats, Floats, Complexes, Complexes]:
        """The owned pixels' change in percent, its standard deviation and their working share; then as `Residuals`."""
        std, zone = (self._learnt.scatter * self._scale).T, self._zone()
        percent, kept = self._spots(), np.zeros(len(std), bool)
        for _ in range(MOST_SPOTS):
            near = self._take_out_spot(percent, std, kept)
            if near is None:
                break
            kept |= near
            percent = np.where(kept[:, None], percent, self._spots())
        if zone:
            inside, zone_percent, zone_std = zone
            inside &= np.isfinite(std).any(axis=1)
            # A cavity in the zone stands out further, and keeps its pixels.
            inside &= ~(self._sigmas(percent, std) > self._sigmas(zone_percent[None], zone_std[None]))
            percent[inside], std[inside] = zone_percent, zone_std
        owned = self._tile.owned
        return (
            percent[owned],
            std[owned],
            self._lost.working_share[owned],
            self._standing_m,
            self._displaced_m,
        )

    def _spots(self) -> Floats:
        return np.asarray(-self._streaks.taken_from(self._score) * self._scale).T

    def _sigmas(self, percent: Floats, std: Floats) -> Floats:
        return filtered(percent, std, self._road.templates, self._road.adjacent_correlation)[0]

    def _take_out_spot(self, percent: Floats, std: Floats, kept: Flags) -> Flags | None:
        """Returns the pixels around the strongest spot that is not `kept` yet, or None if none stands out."""
        sigmas = np.nan_to_num(self._sigmas(percent, std)) * ~kept
        peak = int(np.abs(sigmas).argmax())
        if abs(sigmas[peak]) < SPOT_SIGMAS:
            return None
        near = np.abs(self._tile.pixel_m - self._tile.pixel_m[peak]) <= SPOT_WAVELENGTHS * self._wavelength_m
        pixels = np.flatnonzero(near & (sigmas / sigmas[peak] > SPOT_SHARE))
        response = self._response(pixels)
        own, shown = (
            self._streaks.taken_from(each)[:, pixels].sum(axis=1) for each in (self._score, response)
        )
        self._score = self._score - (own / np.where(shown > 0, shown, np.inf))[:, None] * response
        return np.asarray(near)

    def _zone(self) -> tuple[Flags, Floats, Floats] | None:
        """The pixels of a long buried zone, with its change in percent and that one's standard deviation [band].

        Rain is strongest on the verges, so the strongest strip must lie clear of the geophones.
        """
        if (scatter := self._learnt.strip_scatter) is None:
            return None
        tile, scores = self._tile, self._streaks.strip_scores(self._score, self._gain)
        sigmas = np.nan_to_num(scores / scatter).sum(axis=0) / np.sqrt(len(scores))
        peak = int(np.abs(sigmas).argmax())
        if sigmas[peak] < ZONE_SIGMAS or self._is_one_spot(peak):
            return None
        strip = self._measured(peak, scores, scatter)
        if strip.burial_sigmas(self._road.templates) < BURIED_SIGMAS:
            return None
        # The baseline's scatter only guides the search. The strip that explains the most may lie a little aside.
        for side in (1j, -1j):
            while (
                beside := self._measured(self._beside(strip.centre, side), scores, scatter)
            ).fit > strip.fit:
                strip = beside
        if (
            np.abs(tile.geophone_m - tile.pixel_m[strip.centre]).min()
            < STRIP_WAVELENGTHS * self._wavelength_m
        ):
            return None
        self._score = (
            self._score + np.nan_to_num(strip.percent * tile.step_m**2 / 100)[:, None] * strip.response
        )
        aside_m, pixels = tile.street_m - tile.street_m[strip.centre], self._streaks.strip(strip.centre)
        in_line = np.abs(aside_m.imag) <= np.abs(aside_m.imag[pixels]).max()
        run = in_line & (sigmas >= ZONE_SHARE * sigmas[peak]) & (np.abs(aside_m.real) < BRANCHES_APART_M / 2)
        ends_m = np.r_[aside_m.real[run], aside_m.real[pixels]]
        return (
            in_line & (aside_m.real >= ends_m.min()) & (aside_m.real <= ends_m.max()),
            strip.percent,
            strip.std,
        )

    def _beside(self, pixel: int, side: complex) -> int:
        street_m = self._tile.street_m
        return int(np.abs(street_m - street_m[pixel] - side * self._tile.step_m).argmin())

    def _measured(self, centre: int, scores: Floats, scatter: Floats) -> "_Strip":
        pixels = self._streaks.strip(centre)
        response = self._response(pixels)
        shown = self._streaks.strip_scores(response, self._gain)[:, centre]
        shown = np.where(shown > 0, shown, np.nan)
        percent_per_score = 100 / shown / self._tile.step_m**2
        own = scores[:, centre]
        fit = np.nansum(own * np.abs(own) / shown * np.linalg.norm(self._gain[:, pixels], axis=1))
        return _Strip(
            centre, -own * percent_per_score, scatter[:, centre] * percent_per_score, float(fit), response
        )

    def _is_one_spot(self, centre: int) -> bool:
        """Whether much of a strip's slowing is that of compact spots, which the running median leaves."""
        whole, spots = (
            np.sum((each * self._gain)[:, self._streaks.strip(centre)])
            for each in (self._score, self._streaks.taken_from(self._score))
        )
        return bool(spots > ONE_SPOT_SHARE * whole)

    def _response(self, pixels: Integers) -> Floats:
        """The scores [band, pixel] that this stack's traffic would give for 1 m² of slowing in each of these pixels."""
        gathers = replace(self._gathers, spectra=self._learnt.reference.spectra * self._gathers.weights)
        return self._migration.response(pixels, gathers, self._learnt.reference)
