"""The kernel against SciPy."""

from collections.abc import Iterator
from functools import partial

import numpy as np
from gnuradio.multiband._kernel import Kriging
from gnuradio.multiband.core.arrays import Array, complex_normal
from scipy.linalg import cho_factor, cho_solve
from timing import best_of


def _ours(systems: Array, rows: Array) -> None:
    Kriging(systems).solve(rows)


def _scipy(systems: Array, rows: Array) -> None:
    for matrix, own in zip(systems, rows, strict=True):
        cho_solve(cho_factor(matrix, lower=True), own.T)


def solve() -> Iterator[str]:
    """factorise and solve, against SciPy's cho_factor and cho_solve on the same BLAS"""
    rng = np.random.default_rng(0)
    cases = [(size, 1, sides) for size in (32, 64, 128, 256, 512, 1024) for sides in (1, 64)]
    for size, batch, sides in [*cases, (16, 200, 1), (32, 200, 1)]:
        factor = complex_normal(rng, (batch, size, size))
        systems = factor @ factor.conj().swapaxes(1, 2) + np.eye(size)
        rows = complex_normal(rng, (batch, sides, size))
        rounds = max(7, 20000 // (size * batch))
        ours, peer = best_of(rounds, *(partial(f, systems, rows) for f in (_ours, _scipy)))
        yield (
            f"size {size:4}, {batch:3} systems, {sides:2} right-hand sides: "
            f"{ours * 1e6 / batch:8.1f} µs each, {peer / ours:4.2f} × SciPy"
        )
