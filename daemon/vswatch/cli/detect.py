"""`vswatch detect`."""

import json
from pathlib import Path
from typing import Annotated, Any

import typer

from vswatch.cli.reading import Columns, TimeZone, table_options_from
from vswatch.errors import InputError

commands = typer.Typer()


@commands.command()
def detect(
    curves: Annotated[
        Path, typer.Argument(help="CSV: time, x_m, y_m, velocity_mps, and wavelength_m or frequency_hz.")
    ],
    baseline: Annotated[int, typer.Option(help="How many of each point's first curves to learn from.")] = 30,
    weather: Annotated[
        Path | None,
        typer.Option(help="CSV: time, and columns such as rain_mm, temperature_c, water_level_m."),
    ] = None,
    sigmas: Annotated[
        float | None, typer.Option(help="Standard deviations of its own scatter that a change must reach.")
    ] = None,
    local_percent: Annotated[
        float | None, typer.Option(help="Least change of phase velocity for a local alert.")
    ] = None,
    site_percent: Annotated[
        float | None, typer.Option(help="Least change of phase velocity for a site alert.")
    ] = None,
    persistence: Annotated[int | None, typer.Option(help="Curves in a row that raise an alert.")] = None,
    clearing: Annotated[int | None, typer.Option(help="Curves in a row that clear one.")] = None,
    columns: Columns = None,
    time_zone: TimeZone = None,
) -> None:
    """Run the change detector on curves measured elsewhere, and print its alerts as JSON.

    Options that are left out have the defaults of a site's `alerts` settings.
    """
    from surfwave.errors import NotMeasurableError
    from surfwave.monitoring.curves import detect_in_curves
    from surfwave.monitoring.settings import AlertSettings
    from vswatch.commands.export import alert_json
    from vswatch.formats.curve_series import read_curve_series
    from vswatch.formats.weather import read_weather
    from vswatch.store.rows import AlertRow

    given: dict[str, Any] = {
        "sigmas": sigmas,
        "local_percent": local_percent,
        "site_percent": site_percent,
        "persistence": persistence,
        "clearing": clearing,
    }
    settings = AlertSettings(**{name: value for name, value in given.items() if value is not None})
    options = table_options_from(columns, time_zone)
    series = read_curve_series(curves, options)
    weather_at = read_weather(weather, options).at if weather else None
    if weather_at and not any(weather_at(time_ns) for time_ns in series.time_ns.tolist()):
        raise InputError(f"{weather}: has no value at any time of {curves}; give the weather of those dates")
    try:
        alerts = detect_in_curves(series, baseline, settings, weather_at)
    except NotMeasurableError as error:
        raise InputError(f"{curves}: {error}") from None
    documents = [
        alert_json(AlertRow(alert, 0, None if alert.cleared_ns is None else "recovered")) for alert in alerts
    ]
    print(json.dumps({"alerts": documents}, indent=1))
