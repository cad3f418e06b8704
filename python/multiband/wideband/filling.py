"""Kriging from stitched coefficients to the whole grid, with the variance of the result."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import DTypeLike

from ..arrays import Array, FixedMatrix, delay_matrix
from .layout import Layout
from .model import Model, by_pattern
from .offsets import DELAY, PHASE
from .subspace import carrier_basis

# The grid is cut into stretches that span about this many cycles of the delay window. They
# share one small basis, so the cost of a tone does not grow with the width of the band.
_CYCLES_PER_STRETCH = 3
# A gap is unbridged when its expected error exceeds this share of the channel's power.
# That error counts the phase step between its two sides, but not those across other gaps.
_UNBRIDGED_SHARE = 0.1


@dataclass(frozen=True)
class Filled:
    h: Array  # [snapshot, antenna, grid tone]
    variance: Array  # the same shape
    unbridged: Array  # [snapshot, gap]


@dataclass(frozen=True)
class _Weights:
    stretches: Array  # [rank, stretch × basis vector]
    nodes: Array  # [rank, node]
    variance: Array  # [node], with the offsets known
    steps: Array  # [gap, flattened offset]: what gives the phase step across each gap


class Filler:
    """The kriging weights of one model. The variance is smooth, so it is found at a few nodes."""

    def __init__(self, model: Model) -> None:
        self.model = model
        layout, window, profile = model.layout, model.window, model.profile
        self._tones, step_hz = len(layout.grid_hz), layout.grid_step_hz
        extent_s = len(window.cells) * window.cell_s
        longest = np.clip(_CYCLES_PER_STRETCH / (extent_s * step_hz), 8, 1024)
        count = int(np.ceil(self._tones / longest))
        length = -(-self._tones // count)
        offset_hz = (np.arange(length) - (length - 1) / 2) * step_hz
        basis, _ = carrier_basis(offset_hz.tobytes(), window)
        self._basis, self._basis_size = FixedMatrix(basis.T), basis.shape[1]
        first_hz = layout.grid_hz[0] - layout.center_hz
        middle_hz = first_hz - offset_hz[0] + np.arange(count) * length * step_hz
        within = basis.conj().T @ delay_matrix(offset_hz, profile.delay_s)
        reach = profile.power[:, None] * model.atoms.conj()
        self._cross = np.concatenate(
            [(within * delay_matrix(hz, profile.delay_s)) @ reach for hz in middle_hz]
        )

        self._nodes = _variance_nodes(model)
        self._node_hz = first_hz + self._nodes * step_hz
        pieces = np.array_split(self._node_hz, 1 + len(self._nodes) // 256)
        self._node_cross = np.concatenate(
            [delay_matrix(hz, profile.delay_s) @ reach for hz in pieces]
        )
        self._interpolate = _Interpolation(self._nodes, self._tones)
        self._share = self._interpolate.shares(slice(None))
        self._gap_share = np.array([self._interpolate.shares(gap) for gap in layout.gaps])
        self._gap_share = self._gap_share.reshape(-1, len(self._nodes))
        self._weights: dict[bytes, _Weights] = {}

    def _weights_for(self, present: Array) -> _Weights:
        key = present.tobytes()
        if key not in self._weights:
            if len(self._weights) >= 16:
                del self._weights[next(iter(self._weights))]
            posterior = self.model.posterior(present)
            kept, kriging = posterior.kept, posterior.kriging

            def solved(cross: Array) -> Array:
                weights = np.zeros(cross.shape[::-1], complex)
                weights[kept] = kriging.solve(cross[:, kept].conj()).conj().T
                return weights

            variance = kriging.variance(self._node_cross[:, kept], self.model.profile.power.sum())
            steps = _phase_steps(self.model.layout, present)
            self._weights[key] = _Weights(
                solved(self._cross), solved(self._node_cross).astype(np.complex64), variance, steps
            )
        return self._weights[key]

    def fill(self, w: Array, root: Array, present: Array, scale: Array, dtype: DTypeLike) -> Filled:
        """Krige from coefficients `w`, given the `root` of the offsets' covariance."""
        snapshots, antennas, rank = w.shape
        coefficients = np.empty((snapshots, antennas, len(self._cross)), dtype)
        variance = np.empty((snapshots, antennas, len(self._nodes)))
        unbridged = np.empty((snapshots, len(self._gap_share)), bool)
        for pattern, index in by_pattern(present):
            weights, own = self._weights_for(pattern), w[index]
            coefficients[index] = (own.reshape(-1, rank) @ weights.stretches).reshape(
                len(own), antennas, -1
            )
            strength, stitching = self._stitching_variance(weights, own, root[index])
            variance[index] = scale[index, None, None] * weights.variance
            loose = (stitching @ self._share).mean(axis=1) / (strength + 1e-300)
            variance[index] += stitching * _tail_factor(loose)
            within = np.outer(
                scale[index] / (strength + 1e-300), self._gap_share @ weights.variance
            )
            across = ((weights.steps[:, : root.shape[1]] @ root[index]) ** 2).sum(axis=2)
            unbridged[index] = self.model.doubt * (within + across / 2) > _UNBRIDGED_SHARE
        variance *= self.model.doubt

        rows = self._basis.after(coefficients.reshape(-1, self._basis_size))
        h = rows.reshape(snapshots, antennas, -1)[..., : self._tones]
        return Filled(h, self._interpolate(variance.astype(h.real.dtype)), unbridged)

    def _stitching_variance(self, weights: _Weights, w: Array, root: Array) -> tuple[Array, Array]:
        """The estimate's mean power, and the variance at the nodes that the offsets give it.

        What cannot be known is taken out: the common phase, and with unknown delays the
        common delay and gain.
        """
        subspace, count = self.model.subspace, len(self.model.layout)
        snapshots, antennas, rank = w.shape
        # Single precision will do for a variance, once the values are of unit size.
        size = float(np.sqrt(self.model.profile.power.sum()))
        rows = (w.reshape(-1, rank) / size).astype(np.complex64)
        kinds: list[Array | np.complex64] = [np.complex64(-1j)]
        if root.shape[1] > count:
            kinds += [(2j * np.pi * subspace.node_hz).astype(np.complex64), np.complex64(-1)]
        moves = np.empty((len(kinds), count, len(rows), len(self._nodes)), np.complex64)
        for move, kind in zip(moves, kinds, strict=True):
            changed = rows * kind
            for k, own in enumerate(subspace.slices):
                np.matmul(changed[:, own], weights.nodes[own], out=move[k])

        # As real vectors: [snapshot, direction, antenna × node × 2].
        turned = moves[PHASE].sum(axis=0).reshape(snapshots, -1)
        unknowable = [turned]
        if len(kinds) > 1:
            across = np.tile(self._node_hz / self.model.layout.span_hz, antennas)
            unknowable += [1j * turned, turned * across.astype(np.float32)]
        real_moves = moves.reshape(-1, *turned.shape).view(np.float32).swapaxes(0, 1)
        errors = root.swapaxes(1, 2).astype(np.float32) @ real_moves
        share = np.tile(np.repeat(self._share, 2), antennas).astype(np.float32)
        strength = (turned.view(np.float32) ** 2 @ share).astype(float) * size**2 / antennas
        axes: list[Array] = []
        for direction in unknowable:
            axis = direction.view(np.float32)
            for earlier in axes:
                axis = axis - earlier * ((earlier * axis) @ share)[:, None]
            axes.append(axis / np.sqrt(np.maximum(axis**2 @ share, 1e-30))[:, None])
            errors -= (errors @ (axes[-1] * share)[..., None]) * axes[-1][:, None]
        squares = np.einsum("sdn,sdn->sn", errors, errors)
        summed = (squares[:, 0::2] + squares[:, 1::2]).reshape(snapshots, antennas, -1)
        return strength, summed.astype(float) * size**2


def _phase_steps(layout: Layout, present: Array) -> Array:
    steps = np.zeros((len(layout.gaps), 3, len(layout)))
    for step, gap in zip(steps, layout.gaps, strict=True):
        at_hz = layout.grid_hz[gap].mean()
        below = np.where(present & (layout.high_hz < at_hz), layout.high_hz, -np.inf)
        above = np.where(present & (layout.low_hz > at_hz), layout.low_hz, np.inf)
        if np.isfinite([below.max(), above.min()]).all():
            for sign, k in ((-1, below.argmax()), (1, above.argmin())):
                step[[PHASE, DELAY], k] = sign, -sign * 2 * np.pi * (at_hz - layout.middle_hz[k])
    return steps.reshape(len(steps), 3 * len(layout))


def _tail_factor(loose: Array) -> Array:
    """Curvature understates the error once phases are loose enough to have a second optimum.

    `loose` is the share of the channel's power that the offsets leave in doubt.
    """
    return np.asarray(np.minimum(1 + 25 * loose, 2.5)[:, None, None])


def _variance_nodes(model: Model) -> Array:
    """Grid indices, evenly spaced, close enough to follow the variance through every gap."""
    layout, profile = model.layout, model.profile
    order = np.argsort(profile.delay_s)
    # The variance is shaped by every delay that is not lost in the noise, however weak.
    felt = np.cumsum(np.minimum(profile.power[order], model.noise.mean() / layout.tones))
    first, last = profile.delay_s[order][np.searchsorted(felt, felt[-1] * np.array([0.1, 0.9]))]
    step = 1 / max(3 * (last - first) * layout.grid_step_hz, 1e-9)
    narrowest = min([gap.stop - gap.start for gap in layout.gaps] + [layout.sizes.min()])
    step = int(max(min(step, max(narrowest / 8, step / 4)), 1, len(layout.grid_hz) / 4096))
    return np.arange(0, len(layout.grid_hz) + step - 1, step)


class _Interpolation:
    """Linear interpolation from evenly spaced nodes to the grid, as one matrix product."""

    def __init__(self, nodes: Array, tones: int) -> None:
        self._nodes, self._tones = nodes, tones
        fraction = np.arange(nodes[1]) / nodes[1]
        self._ends = np.stack([1 - fraction, fraction])

    def __call__(self, values: Array) -> Array:
        pairs = np.empty((*values.shape, 2), values.dtype)
        pairs[..., 0] = pairs[..., 1] = values
        pairs[..., :-1, 1] = values[..., 1:]
        full = pairs.reshape(-1, 2) @ self._ends.astype(values.dtype)
        return np.asarray(full.reshape(*values.shape[:-1], -1)[..., : self._tones])

    def shares(self, tones: slice) -> Array:
        """Weights on the nodes that give the mean over these tones."""
        left, past = np.divmod(np.arange(self._tones)[tones], self._nodes[1])
        count = len(self._nodes) + 1
        total = np.bincount(left, self._ends[0, past], count)
        total += np.bincount(left + 1, self._ends[1, past], count)
        return np.asarray(total[:-1] / len(left))
