"""One tile as the fit sees it: its sources and geophones on a mesh, and what is expected of the ground between them.

A point is a complex number in the frame of the road's grid. Lengths that have no unit are in middle wavelengths.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.geometry.layout import Layout
from surfwave.imaging.grid import RoadGrid, Tile
from surfwave.location.matched_field import Waves
from surfwave.scanning.helmholtz import Mesh

# A vehicle has several wheels, and moves on within a window. So each source is a free mix of its nearest nodes, whose
# expected power falls off over this length.
SOURCE_NODES, SOURCE_SPREAD = 21, 0.17
# Traces are fitted between these offsets. What all of them share at one offset is linear between knots this far apart.
OFFSETS, KNOTS_APART = (0.2, 4.4), 0.22
# The ground is fitted up to this far from the sources, the geophones and the pixels.
MARGIN = 1 / 3
# Phase slowness varies by these shares over these lengths. Anything smaller is left to be seen as an echo.
UNEVENNESS = ((0.025, 0.17), (0.03, 0.5))
# Kerbs, sewers and their trenches run along the street: their share, and their lengths along and across it.
STREAKS = (0.03, 1.5, 0.065)
# Damping varies by this share of what slowness does, and both are alike over this range of ln frequency.
DAMPING_SHARE, ALIKE_LOG_FREQUENCY = 0.5, 0.4
# Within the first of a scatterer that has been found, each node's slowness is free to vary by the second share.
FREED, SCATTERER_STD = 0.16, 0.3


@dataclass(frozen=True, eq=False)
class Survey:
    """The places `source_m` that were heard best by the geophones of a `tile`.

    At `standing_m`, something such as an idling lorry was heard all the time.
    """

    layout: Layout
    grid: RoadGrid
    tile: Tile
    waves: Waves
    source_m: Complexes
    standing_m: Complexes = field(default_factory=lambda: np.zeros(0, complex))

    @cached_property
    def mesh(self) -> Mesh:
        return Mesh.around(self._points_m, self.grid.pixel_m)

    @cached_property
    def pixels(self) -> Integers:
        """The node of each of the tile's pixels."""
        return self.mesh.node_at(self.tile.pixel_m)

    @cached_property
    def fitted(self) -> Integers:
        """The nodes whose ground is fitted."""
        nearest_m = np.abs(self.mesh.node_m[:, None] - self._points_m).min(axis=1)
        return np.flatnonzero(nearest_m < MARGIN * self.waves.wavelength_m)

    @cached_property
    def geophone_forces(self) -> Floats:
        return self.mesh.spread(self.tile.geophone_m)

    @cached_property
    def source_nodes(self) -> Integers:
        """The nodes [source, node] that each source is mixed from."""
        return np.argsort(np.abs(self.source_m[:, None] - self.mesh.node_m), axis=1)[:, :SOURCE_NODES]

    @cached_property
    def source_taper(self) -> Floats:
        """The expected amplitude [source, node] at those nodes."""
        apart = np.abs(self.mesh.node_m[self.source_nodes] - self.source_m[:, None]) / self.waves.wavelength_m
        return np.asarray(np.exp(-((apart / (2 * SOURCE_SPREAD)) ** 2)), np.float32)

    @cached_property
    def offset(self) -> Floats:
        """That of each trace [source, geophone]."""
        return np.asarray(np.abs(self.source_m[:, None] - self.tile.geophone_m) / self.waves.wavelength_m)

    @property
    def in_range(self) -> Flags:
        return (self.offset > OFFSETS[0]) & (self.offset < OFFSETS[1])

    @cached_property
    def knots(self) -> Floats:
        return np.arange(0, OFFSETS[1] + 2 * KNOTS_APART, KNOTS_APART)

    @cached_property
    def trace_shares(self) -> Floats:
        """Each knot's share [source, geophone, knot] in a trace."""
        return self._knot_shares(self.offset)

    @cached_property
    def path_shares(self) -> Floats:
        """The same [source, geophone, node, knot] for the path from each of a source's nodes."""
        path_m = self.mesh.node_m[self.source_nodes][:, None] - self.tile.geophone_m[:, None]
        return self._knot_shares(np.abs(path_m) / self.waves.wavelength_m)

    def near(self, points_m: Complexes, others_m: Complexes, within: float) -> Flags:
        """Which points lie within so many middle wavelengths of any of the others."""
        return np.asarray(
            (np.abs(points_m[:, None] - others_m) <= within * self.waves.wavelength_m).any(axis=1)
        )

    def freed(self, scatterer_m: Complexes) -> Flags:
        """The fitted nodes around these scatterers, and around the standing sources, which image as scatterers do."""
        return self.near(self.mesh.node_m[self.fitted], np.r_[scatterer_m, self.standing_m], FREED)

    def slowing(self, dual: Complexes, *, everywhere: bool = False) -> Complexes:
        """The prior's covariance times `dual` [part, bin, fitted node]: of the smooth ground, and of the scatterers.

        With `everywhere` it is given at all nodes, so that the ground has no edge where the fit ends.
        """
        smooth, scatterers = self._between_bins @ dual
        covariance = self._between_nodes if everywhere else self._between_fitted
        real, imaginary = np.split(np.r_[smooth.real, DAMPING_SHARE**2 * smooth.imag] @ covariance, 2)
        parts = np.stack([real + 1j * imaginary, np.zeros_like(real)])
        parts[1][:, self.fitted if everywhere else slice(None)] = SCATTERER_STD**2 * scatterers
        return parts

    @property
    def _points_m(self) -> Complexes:
        return np.concatenate([self.tile.geophone_m, self.source_m, self.tile.pixel_m])

    def _knot_shares(self, offset: Floats) -> Floats:
        apart = np.minimum(offset, self.knots[-1])[..., None] - self.knots
        return np.asarray(np.maximum(1 - np.abs(apart) / KNOTS_APART, 0), np.float32)

    @cached_property
    def _between_bins(self) -> Floats:
        log_hz = np.log(self.waves.frequency_hz)
        return _gaussian((log_hz[:, None] - log_hz) / (2**0.5 * ALIKE_LOG_FREQUENCY))

    @cached_property
    def _between_nodes(self) -> Floats:
        """The covariance [fitted node, node] of the slowing."""
        wavelength_m = self.waves.wavelength_m
        node = (self.mesh.node_m / wavelength_m).astype(np.complex64)
        apart = np.abs(node[self.fitted, None] - node)
        covariance = sum(std**2 * _gaussian(apart / (2 * length)) for std, length in UNEVENNESS)
        map_m, (std, along, across) = self.grid.xy_of(self.mesh.node_m) @ np.array([1, 1j]), STREAKS
        for branch in self.layout.branches:
            place = (branch.frame(map_m) / wavelength_m).astype(np.complex64)
            step, on_branch = (
                place[self.fitted, None] - place,
                _gaussian(branch.outside_m(map_m) / (0.7 * wavelength_m)),
            )
            streaks = _gaussian(np.hypot(step.real / (2 * along), step.imag / (2 * across)))
            covariance += std**2 * streaks * on_branch[self.fitted, None] * on_branch
        return np.asarray(covariance)

    @cached_property
    def _between_fitted(self) -> Floats:
        return np.ascontiguousarray(self._between_nodes[:, self.fitted])


def _gaussian(distance: Floats) -> Floats:
    """It is kept clear of the denormal numbers, which are slow."""
    return np.asarray(np.exp(-np.minimum(distance.astype(np.float32) ** 2, 25)))
