"""Pages that are one HTML file each, with no script and nothing to fetch."""

import base64
import io
from dataclasses import dataclass

import jinja2
from matplotlib.figure import Figure

from vswatch.views.wording import moment, span


@dataclass(frozen=True)
class Picture:
    title: str
    caption: str
    source: str


def picture(title: str, caption: str, figure: Figure) -> Picture:
    png = io.BytesIO()
    figure.savefig(png, format="png", dpi=130, metadata={"Software": None})
    return Picture(title, caption, "data:image/png;base64," + base64.b64encode(png.getvalue()).decode())


def render(template: str, **values: object) -> str:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader(__package__), autoescape=True, undefined=jinja2.StrictUndefined
    )
    environment.filters.update(moment=moment, span=span)
    return environment.get_template(template).render(**values)
