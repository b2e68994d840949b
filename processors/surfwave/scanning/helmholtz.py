"""The 2-D wave equation of a surface wave at one frequency, (∇² + k²) ψ = -δ, by finite differences.

Lengths are in steps of the mesh. Each frequency's nine-point stencil is exact along the axes and the diagonals, so that
a wavelength of under four steps keeps its phase (after Babuška et al. 1995). The equations are block-tridiagonal.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.linalg import lapack

from surfwave.arrays import Complexes, Floats, Integers

# A perfectly matched layer of this many nodes lines the mesh, and a wave loses this many nepers at its outermost one.
ABSORBING_NODES, ABSORPTION = 5, 2.2
# A point between nodes is spread over so many on each side, by a sinc in a Kaiser window of this shape (Hicks 2002).
SINC_NODES, KAISER_SHAPE = 3, 4.3


@dataclass(frozen=True, eq=False)
class Mesh:
    """`shape` nodes along x and y, from the point `corner_m`, x + iy. Nodes are numbered with y running fastest."""

    corner_m: complex
    step_m: float
    shape: tuple[int, int]

    @classmethod
    def around(cls, points_m: Complexes, step_m: float) -> "Mesh":
        """Its nodes lie at whole steps from the origin, so that the meshes of a long street share them."""
        steps, margin = np.c_[points_m.real, points_m.imag] / step_m, ABSORBING_NODES + SINC_NODES
        first, last = np.floor(steps.min(axis=0)) - margin, np.ceil(steps.max(axis=0)) + margin
        columns, rows = (last - first + 1).astype(int).tolist()
        return cls(step_m * complex(*first), step_m, (columns, rows))

    @cached_property
    def node_m(self) -> Complexes:
        steps = np.arange(self.shape[0])[:, None] + 1j * np.arange(self.shape[1])
        return np.asarray(self.corner_m + self.step_m * steps.ravel())

    def node_at(self, points_m: Complexes) -> Integers:
        steps = ((points_m - self.corner_m) / self.step_m).round()
        return np.asarray(steps.real * self.shape[1] + steps.imag, int)

    def spread(self, points_m: Complexes) -> Floats:
        """The forces [node, point] that stand for a unit force at each point."""
        apart = (self.node_m[:, None] - points_m) / self.step_m
        return np.asarray(_windowed_sinc(apart.real) * _windowed_sinc(apart.imag), np.float32)


class Helmholtz:
    """The factorised equations of ground whose wavenumber is `wavenumber` [bin] times 1 + `slowing` [bin, node].

    The stencil's k² is linear in the slowing, with the derivative `by_slowing` [bin].
    """

    def __init__(self, mesh: Mesh, wavenumber: Complexes, slowing: Complexes) -> None:
        self._shape, k = mesh.shape, wavenumber * mesh.step_m
        self.by_slowing = (2 * k * np.sin(k)).astype(np.complex64)
        squared = (4 * np.sin(k / 2) ** 2)[:, None] + self.by_slowing[:, None] * slowing
        (x_stretch, x_link), (y_stretch, y_link) = (_stretched(count, k.real) for count in mesh.shape)
        squared = squared.reshape(len(k), *mesh.shape) * x_stretch[:, :, None] * y_stretch[:, None]

        row = np.arange(mesh.shape[1])
        across = np.zeros((len(k), len(row), len(row)), np.complex64)
        across[:, row, row] = -y_link[:, 1:] - y_link[:, :-1]
        across[:, row[1:], row[:-1]] = across[:, row[:-1], row[1:]] = y_link[:, 1:-1]
        diagonal = 4 * np.sin(k.real / 8**0.5) ** 2
        mixed = (2 * diagonal - 4 * np.sin(k.real / 2) ** 2) / diagonal**2
        coupling = mixed.astype(np.float32)[:, None, None] * across
        coupling[:, row, row] += y_stretch

        self._inverses, self._onward = list[Complexes](), list[Complexes]()
        for column in range(mesh.shape[0]):
            before, after = (x_link[:, each, None, None] * coupling for each in (column, column + 1))
            block = x_stretch[:, column, None, None] * across - before - after
            block[:, row, row] += squared[:, column]
            if column:
                block -= before @ self._onward[-1]
            self._inverses.append(np.stack([lapack.cgetri(*lapack.cgetrf(each)[:2])[0] for each in block]))
            self._onward.append(self._inverses[-1] @ after)

    def waves(self, forces: Complexes | Floats) -> Complexes:
        """The waves [bin, node, source] of forces in that shape, or of the same [node, source] in every bin."""
        bins, count = len(self.by_slowing), forces.shape[-1]
        waves = np.negative(
            np.broadcast_to(forces, (bins, *forces.shape[-2:])), dtype=np.complex64, order="C"
        )
        columns = waves.reshape(bins, *self._shape, count).swapaxes(0, 1)
        for column in range(1, len(columns)):
            columns[column] -= self._onward[column - 1].swapaxes(1, 2) @ columns[column - 1]
        columns[-1] = self._inverses[-1] @ columns[-1]
        for column in reversed(range(len(columns) - 1)):
            columns[column] = (
                self._inverses[column] @ columns[column] - self._onward[column] @ columns[column + 1]
            )
        return np.asarray(waves)


def _stretched(count: int, wavenumber: Floats) -> tuple[Complexes, Complexes]:
    """An axis's complex stretch at its nodes [bin, node], and one over it midway between them [bin, node + 1]."""
    place = np.arange(-0.5, count, 0.5)
    inside = np.maximum(ABSORBING_NODES - np.minimum(place, count - 1 - place), 0) / ABSORBING_NODES
    stretch = (1 - 1j * ABSORPTION * inside**2 / wavenumber[:, None]).astype(np.complex64)
    return stretch[:, 1::2], 1 / stretch[:, ::2]


def _windowed_sinc(steps: Floats) -> Floats:
    near, weights = np.abs(steps) < SINC_NODES, np.zeros(steps.shape)
    window = np.i0(KAISER_SHAPE * np.sqrt(1 - (steps[near] / SINC_NODES) ** 2)) / np.i0(KAISER_SHAPE)
    weights[near] = np.sinc(steps[near]) * window
    return weights
