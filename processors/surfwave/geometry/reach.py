"""What an array can see, from its geometry alone."""

from dataclasses import dataclass

from surfwave.geometry.layout import Layout

# A wave that travels one way is aliased once it is as short as the spacing.
LINE_SHORTEST_PER_SPACING = 1.05
# An area's pairs have many lengths, which tell a wave from its alias for somewhat longer.
AREA_SHORTEST_PER_SPACING = 0.75
# Beyond this a line can tell neither an off-line source nor the near field from a faster ground.
LINE_LONGEST_PER_APERTURE = 0.6
# An area measures each wave's direction, and so needs less of a cycle.
AREA_LONGEST_PER_APERTURE = 2.0
DEPTH_PER_WAVELENGTH = 0.5
# A vehicle can be placed, and the ground imaged, this many middle wavelengths from a geophone.
REACH_WAVELENGTHS = 1.8


@dataclass(frozen=True)
class Reach:
    """The wavelengths that can be measured, the depth they feel, and their band on a given ground."""

    shortest_wavelength_m: float
    longest_wavelength_m: float
    depth_m: float
    band_hz: tuple[float, float]


def reach(layout: Layout, velocity_mps: float = 200.0, longest_pair_m: float | None = None) -> Reach:
    """An upper bound, since the traffic must also supply these wavelengths.

    The default velocity is a firm soil's, and the default longest pair is that of the default settings.
    """
    if longest_pair_m is None:
        longest_pair_m = float(layout.path_m(layout.pairs()).max())
    # Pairs reach both ways from a geophone.
    aperture_m = min(layout.aperture_m, 2 * longest_pair_m)
    if layout.is_line:
        shortest_m = LINE_SHORTEST_PER_SPACING * layout.spacing_m
        longest_m = LINE_LONGEST_PER_APERTURE * aperture_m
    else:
        shortest_m = AREA_SHORTEST_PER_SPACING * layout.spacing_m
        longest_m = AREA_LONGEST_PER_APERTURE * aperture_m
    band_hz = (velocity_mps / longest_m, velocity_mps / shortest_m)
    return Reach(shortest_m, longest_m, DEPTH_PER_WAVELENGTH * longest_m, band_hz)
