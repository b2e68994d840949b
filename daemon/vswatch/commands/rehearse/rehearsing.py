"""From a site and the cavities that were asked for to the results of their trials."""

import asyncio
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from surfwave.ground import Cavity
from surfwave.monitoring.sensitivity import WIDEST_CAVITY_WAVELENGTHS
from surfwave.rehearsal.catches import CavityTrial
from surfwave.rehearsal.places import spread_places
from surfwave.scanning.refusals import why_no_scan
from surfwave.workflows.rehearsal import Rehearsal
from vswatch.commands.rehearse.latest import latest_rehearsal
from vswatch.commands.rehearse.trials import Trials
from vswatch.config.settings import Config, SiteSettings
from vswatch.terminal import progress_bar
from vswatch.views.rehearsal import Rehearsed, trial_sentence

# On six full-wave streets the sources that were found gave over 0.7 of a loud window's energy.
LEAST_EXPLAINED = 0.5


@dataclass(frozen=True)
class CavityGrid:
    """So many `places`, each with a cavity of every depth and width in `sizes_m` [size, 2]."""

    places: int
    sizes_m: Sequence[tuple[float, float]]


def rehearse_site(config: Config, site: SiteSettings, asked: Cavity | CavityGrid, *, scan: bool) -> Rehearsed:
    """Each trial is told on standard error as it ends."""
    rehearsal, warnings = latest_rehearsal(site, config.folder(site.name))
    layout, road = rehearsal.baseline.layout, rehearsal.road
    if isinstance(asked, CavityGrid):
        places = spread_places(road, layout, asked.places).tolist()
        cavities = [Cavity(x_m, y_m, *size_m) for x_m, y_m in places for size_m in asked.sizes_m]
    else:
        cavities = [asked]
    no_scan = why_no_scan(layout, road.grid) if site.scan else "scan is off in the configuration"
    with progress_bar("Rehearsing") as progress:
        done = list[CavityTrial]()

        def tell(trial: CavityTrial) -> None:
            done.append(trial)
            progress(len(done), len(cavities))
            count = f"{len(done)} of {len(cavities)}. " * (len(cavities) > 1)
            print(count + trial_sentence(trial), file=sys.stderr, flush=True)

        runner = Trials(config, rehearsal, no_scan if scan else "--no-scan was given", tell)
        trials = asyncio.run(runner.run(cavities))
    warnings += _limits(rehearsal, cavities, float(np.median(runner.explained)))
    return Rehearsed(site, rehearsal, trials, warnings)


def _limits(rehearsal: Rehearsal, cavities: Sequence[Cavity], explained: float) -> Iterator[str]:
    widest_m = WIDEST_CAVITY_WAVELENGTHS * rehearsal.wavelength_m
    if any(each.diameter_m > widest_m for each in cavities):
        yield f"For these waves a cavity over {widest_m:.1f} m wide is no small scatterer, and its waves are a guess."
    if not explained >= LEAST_EXPLAINED:
        yield (
            f"Sources on the road explain only {explained:.0%} of the loud records, and the rest sent no wave to the "
            "cavity. A real one may therefore show better than it did here."
        )
