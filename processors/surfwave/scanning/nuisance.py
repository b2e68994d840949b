"""What is fitted beside the ground: each source's mix of nodes, each geophone's factor, and a factor by offset.

A geophone's complex factor takes up its clock, coupling and response. The factor by offset takes up the near field,
body waves and higher modes, which the 2-D equation lacks. All three are solved for exactly and taken out of the
residuals (variable projection, Golub and Pereyra 1973), so that the ground explains only what they cannot.
"""

from functools import cached_property

import numpy as np

from surfwave.arrays import Complexes, Floats

# A source's mix is damped by this share of its power. Sixty times more cost a sixth of the score.
MIX_DAMPING = 5e-5
# The steps of a geophone's factor and of a knot's are damped by these, in traces of unit variance.
GEOPHONE_DAMPING, KNOT_DAMPING = 70.0, 600.0


class Nuisance:
    """The best fit of weighted `observed` traces [bin, source, geophone] by the waves `of_nodes` [..., node].

    `knot_shares` [source, geophone, knot] spread the factor by offset over the traces.
    """

    def __init__(self, observed: Complexes, of_nodes: Complexes, knot_shares: Floats) -> None:
        normal = _adjoint(of_nodes) @ of_nodes
        damping = MIX_DAMPING * np.einsum("...ii->...", normal).real + np.float32(1e-20)
        normal += damping[..., None, None] * np.eye(normal.shape[-1], dtype=np.float32)
        self._of_nodes, self._to_mix = of_nodes, np.linalg.inv(normal) @ _adjoint(of_nodes)
        self._shares, self._flat_shares = knot_shares, knot_shares.reshape(-1, knot_shares.shape[-1])
        self.mix: Complexes = (self._to_mix @ observed[..., None])[..., 0]
        self.predicted: Complexes = (of_nodes @ self.mix[..., None])[..., 0]
        self.unmixed: Complexes = observed - self.predicted

    def factor_steps(self, unmixed: Complexes) -> tuple[Complexes, Complexes]:
        """The changes of ln factor, [bin, geophone] and [bin, knot], that best fit what the mixes have left."""
        moments = self.predicted.conj() * unmixed
        slopes = np.c_[moments.sum(axis=1), moments.reshape(len(moments), -1) @ self._flat_shares]
        steps = (self._factor_covariance @ slopes[..., None])[..., 0]
        return steps[:, : moments.shape[2]], steps[:, moments.shape[2] :]

    def without_mixes(self, traces: Complexes) -> Complexes:
        return np.asarray(traces - (self._of_nodes @ (self._to_mix @ traces[..., None]))[..., 0])

    def without_factors(self, unmixed: Complexes) -> Complexes:
        by_geophone, by_knot = self.factor_steps(unmixed)
        change = by_geophone[:, None] + (by_knot @ self._flat_shares.T).reshape(unmixed.shape)
        return unmixed - self.without_mixes(self.predicted * change)

    @cached_property
    def _factor_covariance(self) -> Complexes:
        predicted, (bins, _, count) = self.predicted, self.predicted.shape
        by_knot = predicted[..., None] * self._shares
        unmixed = by_knot - self._of_nodes @ (self._to_mix @ by_knot)
        mixed = (predicted.conj()[..., None] * self._of_nodes).swapaxes(1, 2).reshape(bins, count, -1) @ (
            self._to_mix * predicted[:, :, None]
        ).reshape(bins, -1, count)
        geophones = np.sum(np.abs(predicted) ** 2, axis=1)[..., None] * np.eye(count) - mixed
        between = np.sum(predicted.conj()[..., None] * unmixed, axis=1)
        flat = (bins, *self._flat_shares.shape)
        knots = _adjoint(by_knot.reshape(flat)) @ unmixed.reshape(flat)
        damping = np.repeat([GEOPHONE_DAMPING, KNOT_DAMPING], [count, flat[-1]])
        normal = np.block([[geophones, between], [_adjoint(between), knots]]) + np.diag(damping)
        return np.asarray(np.linalg.inv(normal), np.complex64)


def _adjoint(matrices: Complexes) -> Complexes:
    return matrices.conj().swapaxes(-1, -2)
