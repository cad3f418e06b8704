"""Path Sink."""

import json
from typing import Any

import pmt

from ..io.files import PathLike, require_writable
from . import supervision
from .base import Block
from .path_estimator import PATHS

FORMAT_VERSION = 1


class path_sink(Block):
    """Gathers the messages of any number of Path Estimators.

    With a `path`, each is appended to that file as one line of JSON. Without, `reports` keeps them.
    """

    def __init__(self, path: PathLike | None = None) -> None:
        self._path = require_writable(path) if path else None
        super().__init__("Path Sink", [], [])
        self.message_port_register_in(PATHS)
        self.set_msg_handler(PATHS, self._receive)
        self.reports: list[dict[str, Any]] = []

    def _receive(self, message: Any) -> None:
        try:
            report = dict(sorted(pmt.to_python(message).items()))
            report["paths"] = list(report["paths"] or ())
            if self._path is None:
                self.reports.append(report)
                return
            with open(self._path, "a", encoding="utf-8") as file:
                file.write(json.dumps({"format_version": FORMAT_VERSION} | report) + "\n")
        except Exception as error:
            supervision.report(self.title, error)
