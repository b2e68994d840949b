"""The kinds of result that a stack can have. Their names are part of the format."""

from dataclasses import dataclass
from typing import Generic, TypeVar

from surfwave.curve import DispersionCurve
from surfwave.ground import Profile
from surfwave.imaging.image import RoadImage
from surfwave.interferometry.stack import Selection, Stack
from surfwave.monitoring.coverage import Coverage
from surfwave.monitoring.findings import Change
from surfwave.monitoring.state import WatchState
from surfwave.quality.states import Geophones, Screening
from surfwave.section import Section

T = TypeVar("T")


@dataclass(frozen=True)
class Product(Generic[T]):
    name: str
    type: type[T]


SPECTRA = Product("spectra", Stack)
SELECTION = Product("selection", Selection)
SCREENING = Product("screening", Screening)
GEOPHONES = Product("geophones", Geophones)
CURVE = Product("curve", DispersionCurve)
CHANGE = Product("change", Change)
IMAGE = Product("image", RoadImage)
COVERAGE = Product("coverage", Coverage)
WATCH = Product("watch", WatchState)
PROFILE = Product("profile", Profile)
SECTION = Product("section", Section)
# A baseline's stack, made again with another setup. It is kept only until the baseline has been learnt from it.
REMADE = Product("remade", Stack)
ALL = (
    SPECTRA,
    SELECTION,
    SCREENING,
    GEOPHONES,
    CURVE,
    CHANGE,
    IMAGE,
    COVERAGE,
    WATCH,
    PROFILE,
    SECTION,
    REMADE,
)
