"""The acceptance report of a rehearsal: one HTML file, with no script, nothing to fetch and no file's path."""

import time
from importlib.metadata import version

import numpy as np

from surfwave.rehearsal.catches import reach_m
from vswatch.plots.rehearsal import places_figure
from vswatch.reports.pages import picture, render
from vswatch.times import MINUTE
from vswatch.views.rehearsal import METHODS, Rehearsed


def rehearsal_report(rehearsed: Rehearsed) -> str:
    rehearsal, trials = rehearsed.rehearsal, rehearsed.trials
    places = list(dict.fromkeys((each.cavity.x_m, each.cavity.y_m) for each in trials))
    caption = (
        "White ground is imaged, and grey is not. Triangles are the geophones, dots the places where traffic was "
        "found, and numbered rings the places that were tried."
    )
    figure = places_figure(rehearsal.road, rehearsal.baseline.layout, np.array(places))
    return render(
        "rehearsal.html",
        rehearsed=rehearsed,
        methods=[each for each in METHODS if getattr(trials[0], each).caught is not None],
        places=places,
        widths_m=sorted({each.cavity.diameter_m for each in trials}),
        trial_at={(c.x_m, c.y_m, c.depth_m, c.diameter_m): each for each in trials for c in [each.cavity]},
        within_m=min(reach_m(each.cavity, rehearsal.wavelength_m) for each in trials),
        plan=[picture("The places that were tried", caption, figure)],
        written_ns=time.time_ns() // MINUTE * MINUTE,
        version=version("vswatch"),
    )
