"""A matched filter for voids in what the smooth ground leaves unexplained.

The residuals are migrated, and the image is parted into features: by frequency, by how far the wave was turned, and by
whether it came back along the street or across it. Trial voids, added to the traces, show what each depth leaves in
those features after the fit has taken its share. The image itself shows their noise, and the filter follows from both.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import fft, ndimage

from surfwave.arrays import Complexes, Flags, Floats, Integers
from surfwave.forward.voids import void_spectra
from surfwave.ground import Ground
from surfwave.imaging.residuals import STANDING_WAVELENGTHS
from surfwave.scanning.survey import Survey
from surfwave.scanning.tomography import WaveFit

# The depths of the trial voids, in middle wavelengths. Their radius is a third of that, up to the second figure.
TRIAL_DEPTHS, LARGEST_TRIAL_RADIUS = np.geomspace(0.14, 0.7, 6), 0.13
# Trial voids lie this far apart, and their response is pooled over these lengths along and across the street.
TRIALS_APART, POOLED_RESPONSE = 0.8, (0.7, 0.3)
# The features: so many bands of frequency, and two of turning, which peak at these values of sin(θ/2).
BANDS, TURNS = 5, (0.4, 0.9)
# Few pixels show the features' covariance, so this share of its diagonal is added to it.
SHRINKAGE = 0.5
# Noise is pooled over these lengths along and across the street, and over this much of the distance to a geophone.
POOLED_NOISE, POOLED_NEARNESS = (3.0, 0.2), 0.1
# The tile's own noise counts as so many independent pixels in each pool, and a pixel counts for at most so many sigmas.
PRIOR_PIXELS, CLIPPED_SIGMAS = 8.0, 3.0
# The area, in square wavelengths, of an independent pixel.
CELL_AREA = 0.04
# A geophone's own errors, such as of its place, image as spots beside it. So it fades out within this many middle
# wavelengths, and that ground is imaged by the others.
FADED = 0.35
# Noise of the traces grows in the image as the root of the illumination. Uneven ground adds this power to that half.
CLUTTER_POWER = 0.25
# Ground is not seen if it is lit by less than this share of the usual, or if dead geophones have put the nearest
# working one this many middle wavelengths farther off.
LEAST_LIGHT, FARTHEST_LOST = 0.05, 0.5


@dataclass(frozen=True, eq=False)
class Filter:
    """`weights` [depth, feature] give each depth's echo, whose standard deviation is `noise` [depth, pixel].

    A cubic metre of void gives an echo of `response` [depth, pixel].
    """

    weights: Floats
    noise: Floats
    response: Floats

    def scores(self, features: Floats) -> Floats:
        return np.asarray(self.weights @ features / self.noise)


@dataclass(frozen=True, eq=False)
class Echoes:
    """The echoes, at a tile's pixels, in the residuals of fits like `fit`. The `ground` gives the waves' shapes."""

    fit: WaveFit
    ground: Ground

    @property
    def _survey(self) -> Survey:
        return self.fit.survey

    @property
    def depth_m(self) -> Floats:
        return TRIAL_DEPTHS * self._survey.waves.wavelength_m

    @cached_property
    def seen(self) -> Flags:
        survey = self._survey
        apart = np.abs(survey.tile.pixel_m[:, None] - survey.tile.geophone_m) / survey.waves.wavelength_m
        lost = apart[:, self.fit.weights.any(axis=(0, 1))].min(axis=1) - apart.min(axis=1)
        hidden = survey.near(survey.tile.pixel_m, survey.standing_m, STANDING_WAVELENGTHS)
        return np.asarray((self._light.mean(axis=0) > LEAST_LIGHT) & (lost < FARTHEST_LOST) & ~hidden)

    def features(self, fit: WaveFit, residuals: Complexes | None = None) -> Floats:
        """Those [feature, pixel] of a fit's own residuals, or of others."""
        image = self._on_mesh(fit.migrate(fit.residuals if residuals is None else residuals, self._heard))
        parts = fft.ifft2(fft.fft2(image) * self._turns).real
        xx, xy, yy = parts.reshape(*parts.shape[:3], -1)[..., self._survey.pixels] / self._scale
        along = (
            self._heading.real**2 * xx
            + 2 * self._heading.real * self._heading.imag * xy
            + self._heading.imag**2 * yy
        )
        return np.asarray(self._bands @ np.r_[along, xx + yy - along]).reshape(-1, len(self._survey.pixels))

    def filter(self, features: Floats, quiet: Flags) -> Filter:
        """The best filter for the noise of these features at the `quiet` pixels, which hold no scatterer."""
        quiet, (trials, shown) = quiet & self.seen, self._trials
        typical = np.array([np.mean(each, axis=1) for each in shown])
        pools, level = self._pools * quiet, np.ones(len(quiet))
        for _ in range(2):
            usual = (features / level)[:, quiet]
            covariance = usual @ usual.T / usual.shape[1]
            weights = np.linalg.solve(covariance + SHRINKAGE * np.diag(np.diag(covariance)), typical.T).T
            weights /= np.sum(weights * typical, axis=1, keepdims=True)
            noise = self._noise(weights @ features, pools, quiet)
            level = np.mean(noise / np.median(noise, axis=1, keepdims=True), axis=0)
        responses = np.concatenate([each @ trial for each, trial in zip(weights, shown, strict=True)])
        near = self._alike(np.concatenate(trials), POOLED_RESPONSE) + 1e-20
        return Filter(weights, noise, np.tile(near @ responses / near.sum(axis=1), (len(weights), 1)))

    def _noise(self, echoes: Floats, pools: Floats, quiet: Flags) -> Floats:
        overall = 1.4826 * np.median(np.abs(echoes[:, quiet]), axis=1, keepdims=True)
        prior = PRIOR_PIXELS * CELL_AREA * (self._survey.waves.wavelength_m / self._survey.grid.pixel_m) ** 2
        variance = overall**2
        for _ in range(3):
            squares = np.minimum(echoes**2, CLIPPED_SIGMAS**2 * variance)
            variance = (squares @ pools.T + prior * overall**2) / (pools.sum(axis=1) + prior)
        return np.asarray(np.sqrt(variance))

    @cached_property
    def _trials(self) -> tuple[list[Integers], list[Floats]]:
        """For each depth, the pixels of its trial voids, and the features [feature, void] of a cubic metre there."""
        survey, rng = self._survey, np.random.default_rng(0)
        wavelength_m, q = survey.waves.wavelength_m, np.abs(self._q).ravel()
        radius_m = np.minimum(self.depth_m / 3, LARGEST_TRIAL_RADIUS * wavelength_m)
        spectra = void_spectra(self.ground, survey.waves.frequency_hz, q, self.depth_m, radius_m)
        pixel_m, trials, shown = survey.tile.pixel_m, [], []
        for spectrum in spectra / np.float32(survey.grid.pixel_m**2):
            chosen = list[int]()
            for pixel in rng.permutation(np.flatnonzero(self.seen)).tolist():
                if np.all(np.abs(pixel_m[chosen] - pixel_m[pixel]) > TRIALS_APART * wavelength_m):
                    chosen.append(pixel)
            # With random signs, the side lobes of one void do not add up in the others.
            voids, signs = np.zeros(q.shape, np.float32), rng.choice([-1, 1], len(chosen))
            voids[survey.pixels[chosen]] = signs
            slowing = fft.ifft2(fft.fft2(voids.reshape(self._q.shape)) * spectrum.reshape(-1, *self._q.shape))
            left = self.fit.left_of(self.fit.scatter(slowing.reshape(len(slowing), -1)[:, survey.fitted]))
            trials.append(np.array(chosen))
            shown.append(self.features(self.fit, left)[:, chosen] * signs)
        return trials, shown

    @cached_property
    def _q(self) -> Complexes:
        """The wavenumbers of an image's spectrum, as x + iy."""
        mesh = self._survey.mesh
        along, across = (2 * np.pi * fft.fftfreq(count, mesh.step_m) for count in mesh.shape)
        return np.asarray(along[:, None] + 1j * across)

    @cached_property
    def _turns(self) -> Floats:
        """Filters [3, turn, bin, x, y] for each band of turning, times cos², cos sin and sin² of the direction of q."""
        turn = np.abs(self._q) / (2 * self.fit.model.wavenumber.real[:, None, None])
        bands = np.array([np.interp(turn, [0, *TURNS, 1.4], peak) for peak in np.eye(len(TURNS) + 2)[1:-1]])
        cosine, sine = np.cos(np.angle(self._q)), np.sin(np.angle(self._q))
        return np.array([bands * each for each in (cosine**2, cosine * sine, sine**2)], np.float32)

    @cached_property
    def _bands(self) -> Floats:
        """Each bin's share [band, bin]."""
        log_hz = np.log(self._survey.waves.frequency_hz)
        return np.array(
            [np.interp(log_hz, np.linspace(log_hz[0], log_hz[-1], BANDS), peak) for peak in np.eye(BANDS)]
        )

    @cached_property
    def _heard(self) -> Floats:
        """How much each geophone counts [fitted node, geophone] in the image."""
        survey = self._survey
        apart = (
            np.abs(survey.mesh.node_m[survey.fitted, None] - survey.tile.geophone_m)
            / survey.waves.wavelength_m
        )
        return np.asarray(-np.expm1(-((apart / FADED) ** 2)), np.float32)

    @cached_property
    def _illumination(self) -> Floats:
        smooth = ndimage.gaussian_filter(self._on_mesh(self.fit.illumination(self._heard)).real, (0, 1, 1))
        return np.asarray(smooth.reshape(len(smooth), -1)[:, self._survey.pixels] + 1e-20)

    @cached_property
    def _light(self) -> Floats:
        """The illumination [bin, pixel], against that of a well-lit pixel."""
        return np.asarray(self._illumination / np.quantile(self._illumination, 0.7, axis=1, keepdims=True))

    @cached_property
    def _scale(self) -> Floats:
        """Divided by this [bin, pixel], an image has about the same noise everywhere."""
        return np.asarray(np.sqrt(self._illumination) * self._light**CLUTTER_POWER)

    @cached_property
    def _heading(self) -> Complexes:
        """The street's direction at each pixel."""
        layout, grid, pixel_m = self._survey.layout, self._survey.grid, self._survey.tile.pixel_m
        heading = layout.heading_at(grid.xy_of(pixel_m)) / complex(*grid.axes[0])
        return np.asarray(heading if layout.is_bent else np.ones_like(heading))

    @cached_property
    def _pools(self) -> Floats:
        """The weights [pixel, pixel] by which noise is pooled. It is greater beside a geophone."""
        nearest_m = np.abs(self._survey.tile.pixel_m[:, None] - self._survey.tile.geophone_m).min(axis=1)
        nearness = (
            np.minimum(nearest_m / self._survey.waves.wavelength_m, 3 * POOLED_NEARNESS) / POOLED_NEARNESS
        )
        return np.asarray(
            self._alike(slice(None), POOLED_NOISE) * np.exp(-((nearness[:, None] - nearness) ** 2) / 2)
        )

    def _alike(self, others: Integers | slice, lengths: tuple[float, float]) -> Floats:
        """Gaussian weights [pixel, other pixel] in the street's own frame."""
        place = self._survey.tile.street_m / self._survey.waves.wavelength_m
        apart = place[:, None] - place[others]
        return np.asarray(np.exp(-((apart.real / lengths[0]) ** 2 + (apart.imag / lengths[1]) ** 2) / 2))

    def _on_mesh(self, values: Complexes | Floats) -> Complexes:
        mesh = self._survey.mesh
        whole = np.zeros((len(values), len(mesh.node_m)), np.complex64)
        whole[:, self._survey.fitted] = values
        return whole.reshape(len(values), *mesh.shape)
