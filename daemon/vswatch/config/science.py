"""The settings that become surfwave's own."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from surfwave.inversion.constraints import Constraints, KnownLayer
from surfwave.monitoring import settings as detector
from vswatch.config.model import Settings

Positive = Annotated[float, Field(gt=0)]
Count = Annotated[int, Field(ge=1, le=1000)]
_ALERTS = detector.AlertSettings()
_GROUND = Constraints()


class AlertThresholds(Settings):
    """A change must pass both sigmas and its own least size, for persistence stacks."""

    sigmas: Positive = _ALERTS.sigmas
    """How many standard deviations of its own scatter a change must reach."""
    local_percent: Positive = _ALERTS.local_percent
    """The least change of phase velocity, of one stretch against the rest, that raises a local alert."""
    site_percent: Positive = _ALERTS.site_percent
    """The least change of the whole array's phase velocity that raises a site alert."""
    persistence: Count = _ALERTS.persistence
    """How many measured stacks must show a change before it raises an alert."""
    clearing: Count = _ALERTS.clearing
    """How many measured stacks must show that a change has gone before its alert clears."""

    def for_detector(self) -> detector.AlertSettings:
        return detector.AlertSettings(**self.model_dump())


class KnownLayerSettings(Settings):
    """A layer that the inversion takes as given: a pavement, or one from a borehole."""

    top_m: float
    """The depth of its top."""
    bottom_m: float
    """The depth of its base."""
    vs_mps: float
    """Its shear-wave velocity."""
    poisson_ratio: float | None = None
    """By default that of the rest of the ground."""
    density_kgm3: float | None = None
    """By default that of the rest of the ground."""


class GroundSettings(Settings):
    """None of this is needed."""

    vs_range_mps: tuple[float, float] | None = None
    """The least and the greatest Vs that the inversion may find. By default they follow the curve."""
    known_layers: tuple[KnownLayerSettings, ...] = ()
    """Layers that the inversion takes as given."""
    water_table_m: float | None = None
    """Below this depth, Vp is at least that of water."""
    poisson_ratio: float = _GROUND.poisson_ratio
    """Above the water table."""
    density_kgm3: float = _GROUND.density_kgm3
    """Of every layer."""

    @model_validator(mode="after")
    def _is_physical(self) -> Self:
        self.constraints()
        return self

    def constraints(self) -> Constraints:
        layers = tuple(KnownLayer(**layer.model_dump()) for layer in self.known_layers)
        return Constraints(**self.model_dump(exclude={"known_layers"}), known_layers=layers)
