"""From one stack's samples to its image: gather, fit, migrate, and scale to a change of velocity."""

import numpy as np

from surfwave.arrays import Floats
from surfwave.imaging.baseline import RoadBaseline, TileBaseline
from surfwave.imaging.grid import Tile
from surfwave.imaging.image import PATCH_PIXELS, RoadImage
from surfwave.imaging.migration import Migration
from surfwave.imaging.residuals import STANDING_REACH_M, residuals
from surfwave.location.gathers import Gathers, source_gathers, tile_windows
from surfwave.location.matched_field import Waves
from surfwave.waveforms.block import Waveforms

# A pixel that is this many times noisier than usual has lost its geophones or its traffic, and is not seen.
MOST_NOISE = 6.0


def image_road(record: Waveforms, road: RoadBaseline) -> RoadImage:
    """The change under the road in one stack, against the baseline."""
    parts = [_image_tile(record, each, road) for each in road.tiles]
    percent, std = (np.concatenate(each) for each in zip(*parts, strict=True))
    seen = std < MOST_NOISE * road.std_percent
    return RoadImage(
        grid=road.grid,
        frequency_hz=np.sqrt(road.waves.edge_hz[1:] * road.waves.edge_hz[:-1]),
        percent=np.where(seen, percent, 0).astype(np.float32),
        weight=np.where(seen, std**-2, 0).astype(np.float32),
        templates=road.templates,
        adjacent_correlation=road.adjacent_correlation,
        baseline_ns=road.last_ns,
        baseline_stacks=road.stack_count,
    )


def tile_gathers(record: Waveforms, tile: Tile, waves: Waves) -> Gathers:
    return source_gathers(tile_windows(record, tile.geophones, waves), tile.source_m, tile.geophone_m, waves)


def percent_per_score(gain: Floats, response: Floats, pixel_m: float) -> Floats:
    """The fall of phase velocity in a patch that gives a score of 1; NaN where nothing is heard."""
    per_m2 = gain * response
    percent: Floats = 100 / (PATCH_PIXELS * pixel_m**2 * np.where(per_m2 > 0, per_m2, np.nan))
    return percent


def _image_tile(record: Waveforms, learnt: TileBaseline, road: RoadBaseline) -> tuple[Floats, Floats]:
    """The change in percent and its standard deviation, [owned pixel, band]."""
    tile = learnt.tile
    left = residuals(tile_gathers(record, tile, road.waves), learnt.reference, tile)
    migrated = Migration(tile, road.waves).migrate(left)
    hidden = (np.abs(tile.pixel_m[:, None] - left.standing_m) <= STANDING_REACH_M).any(axis=1)
    scale = np.where(hidden, np.nan, percent_per_score(migrated.gain, learnt.response, road.grid.pixel_m))
    return (-migrated.score * scale).T[tile.owned], (learnt.scatter * scale).T[tile.owned]
