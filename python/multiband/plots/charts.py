"""A study's charts."""

from collections.abc import Sequence
from typing import Any

from ..studies.study import Chart, Row
from .figure import new_figure

_WORDS = {
    "snr": "SNR",
    "nmse": "NMSE",
    "mse": "MSE",
    "rmse": "RMSE",
    "ber": "BER",
    "freq": "frequency",
}
_UNITS = {"db": "(dB)", "ns": "(ns)", "mhz": "(MHz)", "rad": "(rad)", "deg": "(°)"}


def _label(column: str) -> str:
    return " ".join((_WORDS | _UNITS).get(word, word) for word in column.split("_"))


def _distinct(rows: Sequence[Row], column: str | None) -> list[Any]:
    return list(dict.fromkeys(row[column] for row in rows)) if column else [None]


def chart_figure(chart: Chart, table: Sequence[Row]) -> Any:
    rows = [row for row in table if all(row[name] == value for name, value in chart.where.items())]
    panels = _distinct(rows, chart.panel)
    figure = new_figure(max(8.5, 3.2 * len(panels)), 4.8)
    figure.suptitle(chart.title)
    for panel, axes in zip(
        panels, figure.subplots(1, len(panels), sharey=True, squeeze=False)[0], strict=True
    ):
        for number, series in enumerate(_distinct(rows, chart.series)):
            own = [
                r
                for r in rows
                if r[chart.series] == series and (not chart.panel or r[chart.panel] == panel)
            ]
            x, label = [row[chart.x] for row in own], f"{series}"
            label = label if isinstance(series, str) else f"{_label(chart.series)} {label}"
            marker = "os^vD<>px*"[number % 10] if len(own) < 20 else ""
            (line,) = axes.plot(
                x, [row[chart.y] for row in own], marker=marker, ms=4, lw=1.2, label=label
            )
            if chart.dashed:
                axes.plot(
                    x,
                    [row[chart.dashed] for row in own],
                    "--",
                    color=line.get_color(),
                    label=f"{label}: bound",
                )
        if chart.log_y:
            axes.set_yscale("log", nonpositive="mask")
        if chart.least_y is not None:
            axes.set_ylim(chart.least_y, 1)
        named = "" if isinstance(panel, str | None) else f"{_label(chart.panel or '')}: "
        axes.set(xlabel=_label(chart.x), title=f"{named}{panel or ''}")
        axes.grid(alpha=0.3)
    figure.axes[0].set_ylabel(_label(chart.y))
    figure.axes[-1].legend(fontsize="small", loc="center left", bbox_to_anchor=(1, 0.5))
    return figure
