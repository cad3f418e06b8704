"""Paths in the plane of delay and angle."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from ..paths.result import Paths
from .figure import OTHER, new_figure


def paths_figure(snapshots: Sequence[Paths], title: str) -> Any:
    """Power takes the place of whichever of delay and angle is unknown. Bars are two deviations."""
    figure = new_figure(8, 5)
    axes = figure.subplots()
    axes.set_title(title)
    axes.grid(alpha=0.25)
    paths = [path for found in snapshots for path in found]
    if not paths:
        axes.text(0.5, 0.5, "no paths", ha="center", transform=axes.transAxes)
        return figure
    quantities = {
        "Delay (ns)": 1e9 * np.array([(p.delay_s, p.delay_std_s) for p in paths], float),
        "Angle from broadside (°)": np.array(
            [(p.angle_deg, p.angle_std_deg) for p in paths], float
        ),
        "Power (dB)": np.array([(p.power_db, p.power_std_db) for p in paths]),
    }
    known = [name for name, values in quantities.items() if np.isfinite(values).all()]
    (x, x_std), (y, y_std) = (quantities[name].T for name in known[:2])
    dots = axes.scatter(x, y, c=quantities["Power (dB)"][:, 0], s=45, zorder=3)
    axes.margins(0.15)
    axes.set(xlabel=known[0], ylabel=known[1], xlim=axes.get_xlim(), ylim=axes.get_ylim())
    if len(known) == 3:
        axes.set_ylim(-90, 90)
    axes.errorbar(x, y, 2 * y_std, 2 * x_std, fmt="none", ecolor=OTHER, lw=0.8)
    figure.colorbar(dots, label="Power (dB)")
    return figure
