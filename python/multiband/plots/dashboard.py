"""The Qt widget of the Response Display."""

from collections.abc import Callable

import numpy as np
import pyqtgraph as pg
from PyQt5 import QtCore, QtWidgets

from ..core.arrays import DB_PER_NEPER, Array, to_db
from ..core.band import Band
from ..core.flags import flag_names
from ..core.response import Response
from ..kriging.layout import Layout
from .figure import DOUBTED, FILLED, MEASURED, TRUTH
from .response import broken_at_wraps, traces_of

_COLUMNS = ("Centre (MHz)", "State", "SNR (dB)", "CFO (Hz)", "Phase (°)", "Delay (ns)", "Gain (dB)")
_STALE_S = 2.0
_BAND_POINTS = 400

# The newest response, its record, the count so far, and its age in seconds.
Latest = tuple[Response, Array, int, float]


class Dashboard(QtWidgets.QWidget):
    def __init__(self, plan: Band, latest: Callable[[], Latest | None], refresh_s: float) -> None:
        super().__init__()
        self._plan, self._latest, self._shown = plan, latest, 0
        layout = Layout.of_plan(plan)
        self._gaps_mhz = [layout.grid_hz[[gap.start, gap.stop - 1]] / 1e6 for gap in layout.gaps]
        canvas = pg.GraphicsLayoutWidget()
        canvas.setBackground("w")
        self._size = _Panel(canvas.addPlot(0, 0), "Magnitude (dB)", self._gaps_mhz)
        self._phase = _Panel(canvas.addPlot(1, 0), "Phase, less its slope (°)", self._gaps_mhz)
        self._phase.plot.setXLink(self._size.plot)
        self._phase.plot.setYRange(-180, 180)
        self._delays = _styled(canvas.addPlot(0, 1, rowspan=2), "Delay (ns)", "Delay profile (dB)")
        self._profile = self._delays.plot(pen=pg.mkPen(MEASURED))
        canvas.ci.layout.setColumnStretchFactor(0, 2)
        canvas.ci.layout.setColumnStretchFactor(1, 1)
        self._mean_power: Array | None = None

        self.summary = QtWidgets.QLabel("Searching for the pilots")
        self.table = QtWidgets.QTableWidget(len(plan), len(_COLUMNS))
        self.table.setHorizontalHeaderLabels(_COLUMNS)
        self.table.setVerticalHeaderLabels([f"Carrier {k}" for k in range(len(plan))])
        self.table.horizontalHeader().setSectionResizeMode(QtWidgets.QHeaderView.Stretch)
        self.table.setEditTriggers(QtWidgets.QAbstractItemView.NoEditTriggers)
        self.table.setFixedHeight(self.table.rowHeight(0) * (min(len(plan), 6) + 1))
        box = QtWidgets.QVBoxLayout(self)
        for widget, stretch in ((self.summary, 0), (canvas, 1), (self.table, 0)):
            box.addWidget(widget, stretch)
        self.setMinimumSize(820, 560)
        self._timer = QtCore.QTimer(self)
        self._timer.timeout.connect(self.refresh)
        self._timer.start(round(1000 * refresh_s))

    def refresh(self) -> None:
        if (latest := self._latest()) is None:
            return
        response, info, count, age_s = latest
        doubts = flag_names(int(info["flags"])) + [f"nothing new for {age_s:.0f} s"] * (
            age_s > _STALE_S
        )
        self.summary.setText(
            f"Snapshot {count}, at {info['time_s']:.3f} s: {', '.join(doubts) or 'no faults'}"
        )
        self.summary.setStyleSheet(f"color: {DOUBTED}" if doubts else "")
        if count != self._shown:
            self._shown = count
            self._draw(response, info)
            self._tabulate(info)

    def _draw(self, response: Response, info: Array) -> None:
        lines = traces_of(response)
        phase = broken_at_wraps(lines.phase_deg)
        for panel, values, band in (
            (self._size, lines.magnitude_db, lines.band_db),
            (
                self._phase,
                phase,
                (lines.phase_deg - lines.band_deg, lines.phase_deg + lines.band_deg),
            ),
        ):
            panel.show(
                lines.freq_mhz,
                values * lines.measured,
                values * lines.filled,
                band,
                info["unbridged"],
            )
        now = 10 ** (lines.impulse_db / 10)
        first = self._mean_power is None
        self._mean_power = now if self._mean_power is None else 0.7 * self._mean_power + 0.3 * now
        low_ns, high_ns = lines.delay_range_ns
        near = np.abs(lines.delay_ns - (low_ns + high_ns) / 2) < 2 * (high_ns - low_ns)
        profile_db = to_db(self._mean_power[near])
        self._profile.setData(lines.delay_ns[near], profile_db)
        if first:
            self._delays.setRange(
                xRange=(low_ns, high_ns), yRange=profile_db.max() + np.array([-45, 8])
            )
            self._size.plot.setYRange(*(np.nanmax(lines.magnitude_db) + np.array([-35, 8])))

    def _tabulate(self, info: Array) -> None:
        snr_db = to_db(info["signal_power"] / np.maximum(info["noise_variance"], 1e-300))
        phase_deg = np.angle(np.exp(1j * info["phase_rad"]), deg=True)
        columns = (
            snr_db,
            info["cfo_hz"],
            phase_deg,
            info["delay_s"] * 1e9,
            info["log_gain"] * DB_PER_NEPER,
        )
        for k, carrier in enumerate(self._plan.carriers):
            present = bool(info["present"][k])
            cells = [f"{carrier.center_hz / 1e6:.9g}", "locked" if present else "MISSING"]
            for column, text in enumerate(
                cells + [f"{values[k]:.1f}" * present for values in columns]
            ):
                self.table.setItem(k, column, QtWidgets.QTableWidgetItem(text))


class _Panel:
    """A quantity over frequency, with its 95% band, and the gaps shaded."""

    def __init__(self, plot: pg.PlotItem, label: str, gaps_mhz: list[Array]) -> None:
        self.plot = _styled(plot, "Frequency (MHz)", label)
        self._gaps = [
            pg.LinearRegionItem(gap, movable=False, pen=pg.mkPen(None)) for gap in gaps_mhz
        ]
        self._edges = [pg.PlotDataItem(), pg.PlotDataItem()]
        for item in (*self._gaps, pg.FillBetweenItem(*self._edges, brush=FILLED + "60")):
            plot.addItem(item)
        self._curves = [
            plot.plot(pen=pg.mkPen(color), connect="finite") for color in (MEASURED, FILLED)
        ]

    def show(
        self, x: Array, measured: Array, filled: Array, band: tuple[Array, Array], unbridged: Array
    ) -> None:
        step = 1 + len(x) // _BAND_POINTS
        for edge, values in zip(self._edges, band, strict=True):
            edge.setData(x[::step], values[::step])
        for curve, values in zip(self._curves, (measured, filled), strict=True):
            curve.setData(x, values, connect="finite")
        for gap, doubted in zip(self._gaps, unbridged, strict=False):
            gap.setBrush(DOUBTED + "30" if doubted else TRUTH + "10")


def _styled(plot: pg.PlotItem, x_label: str, y_label: str) -> pg.PlotItem:
    for side, label in (("bottom", x_label), ("left", y_label)):
        axis = plot.getAxis(side)
        axis.setTextPen(TRUTH)
        axis.setLabel(label, color=TRUTH)
        axis.enableAutoSIPrefix(False)
    plot.getAxis("left").setWidth(55)
    plot.showGrid(True, True, 0.15)
    return plot
