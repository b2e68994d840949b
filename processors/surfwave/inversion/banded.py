"""A symmetric positive definite system in which only columns that stand near each other are coupled."""

import numpy as np

from surfwave.arrays import Floats, Integers


class BandedSystem:
    """Unknowns [column, layer]. The cost grows with the number of columns, not with its cube.

    Columns are taken in groups as long as the bandwidth, so that the matrix is block tridiagonal.
    """

    def __init__(self, columns: int, bandwidth: int, diagonal: Floats) -> None:
        """Begin with the matrix `diagonal` [layer, layer] on every column."""
        self._columns, self._group, self._layers = columns, bandwidth, len(diagonal)
        groups = -(-columns // bandwidth)
        # A group's rows: its own block, then its block with the next group.
        self._rows = np.zeros((groups * bandwidth, self._layers, 2 * bandwidth, self._layers))
        every = np.arange(len(self._rows))
        self._rows[every, :, every % bandwidth] = diagonal

    def add(self, columns: Integers, coupling: Floats, block: Floats) -> None:
        """Add the Kronecker product of `coupling` [column, column] and `block` [layer, layer]."""
        offset = columns - (columns // self._group * self._group)[:, None]
        row, other = np.nonzero(offset >= 0)
        self._rows[columns[row], :, offset[row, other]] += coupling[row, other, None, None] * block

    def solve(self, right: Floats) -> Floats:
        inverses, gains = self._eliminate()
        sides = np.zeros((len(self._rows), self._layers))
        sides[: self._columns] = right
        sides = sides.reshape(len(inverses), -1)
        for group in range(1, len(sides)):
            sides[group] -= sides[group - 1] @ gains[group - 1]
        following = np.zeros(sides.shape[1])
        for group in reversed(range(len(sides))):
            following = sides[group] = inverses[group] @ sides[group] - gains[group] @ following
        return sides.reshape(-1, self._layers)[: self._columns]

    def covariances(self) -> Floats:
        """The inverse's diagonal blocks [column, layer, layer], by Takahashi's recurrence."""
        inverses, gains = self._eliminate()
        covariance, diagonals = np.zeros_like(inverses[0]), []
        for inverse, gain in zip(inverses[::-1], gains[::-1], strict=True):
            covariance = inverse + gain @ covariance @ gain.T
            diagonals.append(
                np.einsum("cicj->cij", covariance.reshape(2 * (self._group, self._layers))).copy()
            )
        return np.reshape(diagonals[::-1], (-1, self._layers, self._layers))[: self._columns]

    def _eliminate(self) -> tuple[list[Floats], list[Floats]]:
        size = self._group * self._layers
        inverses: list[Floats] = []
        gains: list[Floats] = []
        carried = np.zeros((size, size))
        for rows in self._rows.reshape(-1, size, 2 * size):
            inverses.append(np.linalg.inv(rows[:, :size] - carried))
            gains.append(inverses[-1] @ rows[:, size:])
            carried = rows[:, size:].T @ gains[-1]
        return inverses, gains
