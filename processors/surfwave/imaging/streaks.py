"""What is long in an image: the streaks that sun, rain and a shift of lanes leave, and zones of loosened soil.

A running median along the street finds both, and takes them out of the image of compact spots. Strips along the street
then measure what it took, since only their depth and their place tell a zone from weather.
"""

from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from surfwave.arrays import Floats, Integers
from surfwave.imaging.grid import Tile
from surfwave.location.matched_field import Waves

# A shorter median costs a wide loosened zone its score, and a longer one costs the cavities theirs.
STREAK_WAVELENGTHS = 1.9
# A strip is as long as that, and about as wide as a sewer's trench seems to the waves.
STRIP_WAVELENGTHS = 0.3


class Streaks:
    """The pixels before and behind each one, along its own branch of the street."""

    def __init__(self, tile: Tile, waves: Waves) -> None:
        self._street_m, self._wavelength_m, self._step_m = tile.street_m, waves.wavelength_m, tile.step_m
        tree = KDTree(np.c_[tile.street_m.real, tile.street_m.imag])
        half = round(STREAK_WAVELENGTHS * waves.wavelength_m / tile.step_m / 2 - 0.5)
        wanted_m = tile.street_m[:, None] + tile.step_m * np.arange(-half, half + 1)
        # The tree numbers a pixel that it does not find as one past the last.
        _, self._along = tree.query(
            np.stack([wanted_m.real, wanted_m.imag], -1), distance_upper_bound=0.8 * tile.step_m
        )
        self._count = np.count_nonzero(self._along < tree.n, axis=1)

    def taken_from(self, image: Floats) -> Floats:
        """An image [band, pixel] less its running median."""
        ordered = np.sort(np.pad(image, [(0, 0), (0, 1)], constant_values=np.inf)[:, self._along], axis=2)
        pixel = np.arange(image.shape[1])
        return np.asarray(
            image - (ordered[:, pixel, (self._count - 1) // 2] + ordered[:, pixel, self._count // 2]) / 2
        )

    def strip(self, pixel: int) -> Integers:
        """The pixels of the strip that is centred on this one."""
        return np.asarray(self._strips[[pixel]].indices)

    def strip_scores(self, score: Floats, gain: Floats) -> Floats:
        """Each strip's slowing [band, pixel], on a scale that does not depend on the amount of traffic."""
        return np.asarray((score * gain) @ self._strips / np.sqrt(gain**2 @ self._strips + 1e-30))

    @cached_property
    def _strips(self) -> sparse.csr_array:
        half_length_m = STREAK_WAVELENGTHS * self._wavelength_m / 2
        half_width_m = max(STRIP_WAVELENGTHS * self._wavelength_m / 2, 1.01 * self._step_m)
        tree = KDTree(np.c_[self._street_m.real / half_length_m, self._street_m.imag / half_width_m])
        first, second = tree.query_pairs(1, p=np.inf, output_type="ndarray").T
        once = sparse.coo_array((np.ones(len(first), np.float32), (first, second)), (tree.n, tree.n))
        return sparse.csr_array(once + once.T + sparse.eye_array(tree.n, dtype=np.float32))
