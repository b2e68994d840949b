"""`vswatch invert`, `vswatch forward` and `vswatch section`."""

import json
import sys
from enum import StrEnum
from pathlib import Path
from typing import Annotated

import typer

from surfwave.errors import NotMeasurableError
from vswatch.cli.reading import Columns, table_options_from
from vswatch.cli.shots import ShotMethodOption
from vswatch.errors import InputError

commands = typer.Typer()

_GROUND, _GENETIC = "What is known of the ground", "Genetic algorithm"

VsRange = Annotated[
    tuple[float, float] | None,
    typer.Option(metavar="LOW HIGH", rich_help_panel=_GROUND, help="In m/s; otherwise from the curve."),
]
KnownLayers = Annotated[
    list[str] | None,
    typer.Option(
        metavar="TOP,BOTTOM,VS",
        rich_help_panel=_GROUND,
        help="A pavement or a borehole's layer, in m and m/s; Poisson's ratio and density may follow. "
        "May be given several times.",
    ),
]
WaterTable = Annotated[
    float | None, typer.Option(metavar="M", rich_help_panel=_GROUND, help="Below it Vp is at least 1500 m/s.")
]
Poisson = Annotated[
    float,
    typer.Option(metavar="RATIO", rich_help_panel=_GROUND, show_default="1/3", help="Gives Vp from Vs."),
]
Density = Annotated[float, typer.Option(metavar="KG/M3", rich_help_panel=_GROUND, help="Of every layer.")]
Plot = Annotated[Path | None, typer.Option(metavar="FILE", help="Draw the result: .png, .svg or .pdf.")]
Offsets = Annotated[
    str | None,
    typer.Option(
        metavar="M,M",
        help="The receivers' distances from the shot, as in 6,8. Uses the full wavefield at those places, "
        "instead of the fundamental mode.",
    ),
]
MeasuredBy = Annotated[
    ShotMethodOption,
    typer.Option(
        case_sensitive=False, help="The method of vswatch shots, which the full wavefield is put through."
    ),
]


class InversionOption(StrEnum):
    DLS = "dls"
    GA = "ga"


@commands.command()
def invert(
    curve_path: Annotated[
        Path, typer.Argument(metavar="CURVE.csv", help="frequency_hz, velocity_mps and, if known, std_mps.")
    ],
    method: Annotated[
        InversionOption,
        typer.Option(
            case_sensitive=False,
            help="dls: damped least squares, for a smooth profile. ga: a genetic search for a few layers.",
        ),
    ] = InversionOption.DLS,
    offsets: Offsets = None,
    measured_by: MeasuredBy = ShotMethodOption.HW_PHASE,
    plot: Plot = None,
    as_json: Annotated[
        bool, typer.Option("--json", help="Print JSON, with shear modulus, averages and the fitted curve.")
    ] = False,
    vs_range: VsRange = None,
    known_layer: KnownLayers = None,
    water_table: WaterTable = None,
    poisson: Poisson = 1 / 3,
    density: Density = 1900,
    columns: Columns = None,
    layers: Annotated[
        int | None,
        typer.Option(
            metavar="N", rich_help_panel=_GENETIC, help="With the half-space; otherwise 2 to 6 are tried."
        ),
    ] = None,
    bounds: Annotated[
        Path | None,
        typer.Option(
            metavar="CSV",
            rich_help_panel=_GENETIC,
            help="A row a layer: min_thickness_m, max_thickness_m, min_vs_mps, max_vs_mps.",
        ),
    ] = None,
    seed: Annotated[int, typer.Option(min=0, rich_help_panel=_GENETIC, help="Of the search.")] = 0,
    polish: Annotated[bool, typer.Option(rich_help_panel=_GENETIC, help="Finish by least squares.")] = True,
) -> None:
    """Turn a dispersion curve into a Vs profile. No starting model is needed."""
    if method == InversionOption.DLS and (layers is not None or bounds or seed or not polish):
        raise InputError(
            "--layers, --bounds, --seed and --no-polish steer the genetic search; add --method ga"
        )
    if layers is not None and bounds:
        raise InputError("--bounds already says how many layers there are; leave out --layers")

    from surfwave.inversion.constraints import Constraints
    from vswatch.commands import invert as inverting
    from vswatch.formats.grounds import profile_json, read_bounds, write_profile
    from vswatch.terminal import progress_bar

    constraints = Constraints(vs_range, inverting.known_layers(known_layer), water_table, poisson, density)
    options = table_options_from(columns)
    curve = inverting.read_invertible_curve(curve_path, options)
    at = inverting.spread(offsets, measured_by.value)
    search = inverting.Search(read_bounds(bounds, options) if bounds else layers, seed, polish)
    with progress_bar("Inverting") as progress:
        try:
            profile = inverting.invert(
                curve, constraints, at, search if method == InversionOption.GA else None, progress
            )
        except NotMeasurableError as error:
            raise NotMeasurableError(f"{curve_path}: {error}") from error
    if plot:
        from vswatch.plots.profile import profile_figure
        from vswatch.plots.saving import save_figure

        save_figure(profile_figure(curve, profile), plot)
    if as_json:
        print(json.dumps(profile_json(profile)))
    else:
        write_profile(sys.stdout, profile)
    typer.echo(inverting.profile_summary(profile), err=True)


@commands.command()
def forward(
    model_path: Annotated[
        Path,
        typer.Argument(
            metavar="MODEL.csv",
            help="vs_mps with thickness_m or top_m, and optionally vp_mps and density_kgm3; "
            "the last layer is the half-space.",
        ),
    ],
    band: Annotated[tuple[float, float], typer.Option(metavar="LOW HIGH", help="In Hz.")] = (5, 100),
    modes: Annotated[int, typer.Option(min=1, max=100, help="How many, from the fundamental up.")] = 1,
    offsets: Offsets = None,
    measured_by: MeasuredBy = ShotMethodOption.HW_PHASE,
    plot: Plot = None,
    water_table: WaterTable = None,
    poisson: Poisson = 1 / 3,
    density: Density = 1900,
    columns: Columns = None,
) -> None:
    """Compute the dispersion curves of a layered model, such as one from vswatch invert."""
    if offsets and modes > 1:
        raise InputError("the full wavefield at --offsets holds every mode; leave out --modes")

    from surfwave.inversion.constraints import Constraints
    from vswatch.commands import invert as inverting
    from vswatch.formats.grounds import read_ground

    ground = read_ground(
        model_path, Constraints(None, (), water_table, poisson, density), table_options_from(columns)
    )
    curves = inverting.predict(ground, band, modes, inverting.spread(offsets, measured_by.value))
    if plot:
        from vswatch.plots.profile import model_figure
        from vswatch.plots.saving import save_figure

        save_figure(model_figure(ground, curves.frequency_hz, curves.phase_mps, curves.group_mps), plot)
    curves.write(sys.stdout)
    for note in curves.notes:
        typer.echo(note, err=True)


@commands.command()
def section(
    curve_paths: Annotated[
        list[Path],
        typer.Argument(
            metavar="CURVES.csv...",
            help="Local curves in one system of coordinates, as vswatch shots --pairs writes them.",
        ),
    ],
    full_wave: Annotated[
        bool, typer.Option("--full-wave", help="Model each pair at its own distance from its source.")
    ] = False,
    measured_by: MeasuredBy = ShotMethodOption.HW_PHASE,
    lateral_change: Annotated[
        float,
        typer.Option(
            metavar="PERCENT",
            help="How much Vs is expected to change over one wavelength sideways. Less gives a smoother result.",
        ),
    ] = 12,
    netcdf: Annotated[Path | None, typer.Option(metavar="FILE", help="Also write NetCDF.")] = None,
    plot: Plot = None,
    vs_range: VsRange = None,
    known_layer: KnownLayers = None,
    water_table: WaterTable = None,
    poisson: Poisson = 1 / 3,
    density: Density = 1900,
    columns: Columns = None,
) -> None:
    """Turn the curves of receiver pairs into a Vs section along a line, or a map over an area."""
    if not 0.01 <= lateral_change <= 100:
        raise InputError(f"--lateral-change is {lateral_change:g}; give 0.01 to 100 percent")

    from surfwave.inversion.constraints import Constraints
    from vswatch.commands import invert as inverting
    from vswatch.formats.maps import write_section_csv, write_section_netcdf
    from vswatch.terminal import progress_bar

    constraints = Constraints(vs_range, inverting.known_layers(known_layer), water_table, poisson, density)
    with progress_bar("Inverting") as progress:
        result = inverting.section(
            curve_paths,
            table_options_from(columns),
            constraints,
            measured_by.value if full_wave else None,
            lateral_change / 100,
            progress,
        )
    if netcdf:
        write_section_netcdf(netcdf, result)
    if plot:
        from vswatch.plots.saving import save_figure
        from vswatch.plots.section import section_figure

        save_figure(section_figure(result), plot)
    write_section_csv(sys.stdout, result)
    typer.echo(inverting.section_summary(result), err=True)
