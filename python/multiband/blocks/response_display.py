"""Response Display."""

import time
from dataclasses import replace
from typing import Any

from ..core.arrays import Array
from ..core.errors import require_integer, require_number
from ..core.response import Response
from ..io.plans import BandLike, load_band
from ..plots.dashboard import Dashboard, Latest
from .response_sink import ResponseConsumer


class response_display(ResponseConsumer):
    """Shows the newest response of one antenna, its delay profile and each carrier's state.

    Make it in the thread of a running QApplication, and lay out `qwidget()`.
    """

    def __init__(self, plan: BandLike, *, antenna: int = 0, refresh_s: float = 0.2) -> None:
        plan = load_band(plan)
        antenna = require_integer("the antenna", antenna, 0, plan.antennas - 1)
        refresh_s = require_number("the refresh time in seconds", refresh_s, 0.01, 60)
        super().__init__("Response Display", plan)
        self._antenna, self._count = slice(antenna, antenna + 1), 0
        self._newest: Latest | None = None
        self._widget = Dashboard(plan, self._latest, refresh_s)

    def qwidget(self) -> Any:
        return self._widget

    def take(self, response: Response, info: Array) -> None:
        self._count += len(response)
        self._newest = (response[-1:], info[-1], self._count, time.monotonic())

    def _latest(self) -> Latest | None:
        if self._newest is None:
            return None
        response, info, count, taken_at = self._newest
        assert response.variance is not None
        own = replace(
            response, h=response.h[:, self._antenna], variance=response.variance[:, self._antenna]
        )
        return own, info, count, time.monotonic() - taken_at
