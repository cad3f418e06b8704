"""The cost of the radios' shape to second order, with each snapshot's offsets free to follow.

A change δ of the log shape at the coefficients turns w into w exp(−δ). The offsets are changes
of the same form, so one expansion of w^H Q w gives every derivative.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..core.arrays import Array
from ..kriging.offsets import Offsets, offset_changes, pulled_by_offsets
from ..kriging.subspace import Subspace


class Expansion:
    """About `w` [snapshot, antenna, rank], whose rows each count `weight`."""

    def __init__(
        self, subspace: Subspace, precision: Array, w: Array, offsets: Offsets, weight: float
    ) -> None:
        self._root, self._weight, self._w = offsets.root, weight, w
        self._pooled = len(offsets.root) < len(w)
        rows = w.reshape(-1, len(subspace))
        self._precision, self.pulled = precision, (rows @ precision.T).reshape(w.shape)
        each = (self.pulled.conj() * w).sum(axis=1)
        self._own = weight * each.sum(axis=0)
        self._ties = weight * precision * (rows.conj().T @ rows)
        self._moved = pulled_by_offsets(subspace, precision, w, offsets.kinds).conj()
        crossed = np.einsum("soar,sar->sor", self._moved, w)
        crossed += offset_changes(subspace, offsets.kinds) * each[:, None]
        self._crossed = self._rooted(crossed)

    def _rooted(self, values: Array) -> Array:
        """[snapshot, offset, ...] to the directions in which the offsets' errors are white."""
        values = self._weight * values.sum(axis=0, keepdims=True) if self._pooled else values
        return np.asarray(self._root.swapaxes(1, 2) @ values)

    def gradient(self, changes: Array) -> Array:
        """Along each of the `changes` [change, rank]."""
        rows = self._weight * self._w.shape[0] * self._w.shape[1]
        return np.asarray(2 * (changes @ (rows - self._own)).real)

    def _coupling(self, changes: Array) -> Array:
        """[snapshot, direction of the offsets, change]."""
        crossed = self._crossed.reshape(-1, changes.shape[1])
        flat = np.ascontiguousarray(crossed).view(float) @ changes.conj().view(float).T
        return np.asarray(2 * flat.reshape(*self._crossed.shape[:2], len(changes)))

    def curvature(self, changes: Array) -> Array:
        plain = 2 * ((changes.conj() @ self._ties + changes * self._own) @ changes.T).real
        coupling = self._coupling(changes).reshape(-1, len(changes))
        return np.asarray(plain - coupling.T @ coupling * (1 if self._pooled else self._weight))

    def following(self, changes: Array) -> Array:
        """How the offsets move with each change: [snapshot, flattened offset, change]."""
        return np.asarray(-self._root @ self._coupling(changes))

    def pull_of_profile(self, atoms: Array, errors: Array, changes: Array) -> Array:
        """What `errors` [error, atom] in the atoms' powers add to the gradient [error, change]."""
        if not len(errors):
            return np.zeros((0, len(changes)))
        matched = self.pulled @ atoms.conj().T
        pulls = []
        for error in errors:
            moved = (matched * error) @ atoms  # δC Q w
            direct = ((moved @ self._precision.T).conj() * self._w).sum(axis=(0, 1))
            by_offset = 2 * np.einsum("soar,sar->so", self._moved, moved).real
            pulls.append((direct, self._rooted(by_offset[..., None]).ravel()))
        direct, by_offset = map(np.array, zip(*pulls, strict=True))
        coupling = self._coupling(changes).reshape(-1, len(changes))
        through = by_offset @ coupling * (1 if self._pooled else self._weight)
        return np.asarray(2 * self._weight * (direct @ changes.T).real - through)

    def as_regression(self, nodes: Array, weights: Array) -> tuple[Array, Array]:
        """A design [term, any] and values, whose least squares has the same cost in the terms.

        `nodes` [term, rank] are the terms, and `weights` those at which this was expanded.
        """
        rank = nodes.shape[1]
        if len(nodes) <= 2 * rank:
            changes, spanned = nodes, np.eye(len(nodes))
        else:
            changes = np.concatenate([np.eye(rank), 1j * np.eye(rank)])
            spanned = np.concatenate([nodes.real, nodes.imag], axis=1)
        values, axes = np.linalg.eigh(self.curvature(changes))
        size = np.sqrt(np.abs(values) + 1e-12 * values[-1] + 1e-3)
        design = spanned @ axes * size
        return design, weights @ design - self.gradient(changes) @ axes / size


@dataclass(frozen=True)
class ShapePosterior:
    """Laplace's approximation, in the terms that have a prior variance."""

    expansion: Expansion
    terms: Array  # indices
    changes: Array  # [direction, rank]: independent errors of unit variance
    root: Array  # [direction, term]: the same, as weights
    step: Array  # [direction], to the most probable shape
    log_volume: float

    @classmethod
    def of(
        cls, expansion: Expansion, nodes: Array, variance: Array, weights: Array
    ) -> "ShapePosterior":
        terms = np.flatnonzero(variance)
        spread = np.sqrt(variance[terms])
        changes = nodes[terms] * spread[:, None]
        gradient = expansion.gradient(changes) + weights[terms] / spread
        # In units of the prior's spread, the data can only add curvature.
        curvature, axes = np.linalg.eigh(expansion.curvature(changes))
        root = (axes / np.sqrt(1 + np.abs(curvature))).T
        log_volume = -float(np.log1p(np.abs(curvature)).sum()) / 2
        return cls(expansion, terms, root @ changes, root * spread, -root @ gradient, log_volume)

    @property
    def gain(self) -> float:
        """The fall in cost that the step should bring."""
        return float(self.step @ self.step) / 2

    @cached_property
    def following(self) -> Array:
        return self.expansion.following(self.changes)
