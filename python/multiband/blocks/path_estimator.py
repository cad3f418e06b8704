"""Path Estimator."""

from weakref import WeakSet

import numpy as np
import pmt

from ..core.arrays import Array
from ..core.errors import require_choice, require_integer
from ..core.response import Response
from ..io.plans import BandLike, load_band
from ..paths.finder import PATH_METHODS, find_paths
from .response_sink import ResponseConsumer

PATHS = pmt.intern("paths")
_ESTIMATORS: "WeakSet[path_estimator]" = WeakSet()


class path_estimator(ResponseConsumer):
    """Publishes the paths of every `every`-th response as a dictionary on the port `paths`.

    A `count` of 0 lets the data decide. `unit` names this array among several.
    """

    def __init__(
        self, plan: BandLike, *, count: int = 0, method: str = "ml", every: int = 1, unit: str = ""
    ) -> None:
        plan = load_band(plan)
        self._count = require_integer("the number of paths", count, 0) or None
        self._method = require_choice("the method", method, PATH_METHODS)
        self._every = require_integer("every", every, 1)
        super().__init__("Path Estimator", plan, variance=False)
        self.message_port_register_out(PATHS)
        self._spacing_m, self._unit, self._seen = plan.element_spacing_m, str(unit), 0
        _ESTIMATORS.add(self)

    def take(self, response: Response, info: Array) -> None:
        for row in np.arange(len(response))[-self._seen % self._every :: self._every]:
            (found,) = find_paths(
                response[row : row + 1],
                count=self._count,
                spacing_m=self._spacing_m,
                method=self._method,
            )
            message = {
                "unit": self._unit,
                "epoch_s": int(info["epoch_s"][row]),
                "time_s": float(info["time_s"][row]),
                "flags": int(info["flags"][row]),
                "range_m": found.range_m,
                "rms_delay_spread_s": found.rms_delay_spread_s,
                "paths": tuple(found.as_dicts()),
            }
            self.message_port_pub(PATHS, pmt.to_pmt(message))
        self._seen += len(response)


def estimators_feeding(alias: str) -> int:
    """How many Path Estimators publish to the block of this alias."""
    subscriber = pmt.cons(pmt.intern(alias), PATHS)
    lists = (block.message_subscribers(PATHS) for block in list(_ESTIMATORS))
    return sum(not pmt.is_null(own) and pmt.list_has(own, subscriber) for own in lists)
