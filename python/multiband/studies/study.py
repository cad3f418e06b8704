"""What a study is: seeded jobs that give samples, and how those become a table and charts."""

import zlib
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..core.arrays import Array, to_db
from ..core.scoring import Score

Key = tuple[Any, ...]
# For each row of the table, named samples. Those of all jobs are joined.
Samples = dict[Key, Mapping[str, ArrayLike]]
Job = Callable[[], Samples]
Row = dict[str, Any]


@dataclass(frozen=True)
class Effort:
    scale: float = 1.0
    seed: int = 0
    data: Path | None = None  # the folder of outside data, or one of the folders in it

    def file(self, folder: str, name: str) -> Path:
        assert self.data is not None
        places = (self.data / name, self.data / folder / name, self.data / ".." / folder / name)
        return next((path for path in places if path.exists()), places[0])

    def trials(self, usual: int) -> int:
        return max(round(usual * self.scale), 1)

    def seeds(self, usual: int) -> range:
        """One for each trial. No two values of `seed` share any."""
        return range(self.seed << 20, (self.seed << 20) + self.trials(usual))


@dataclass(frozen=True)
class Chart:
    """Columns of the table as lines: one for each `series`, in one panel for each `panel`."""

    name: str
    title: str
    x: str
    y: str
    series: str = "method"
    panel: str | None = None
    where: Mapping[str, Any] = field(default_factory=dict)
    log_y: bool = False
    least_y: float | None = None
    dashed: str | None = None  # a further column, drawn beside y


@dataclass(frozen=True)
class Study:
    about: str
    keys: tuple[str, ...]
    jobs: Callable[[Effort], Iterable[Job]]
    summarise: Callable[[dict[str, Array]], Row]
    charts: tuple[Chart, ...] = ()
    needs_data: bool = False

    def table(self, results: Iterable[Samples]) -> list[Row]:
        joined: dict[Key, dict[str, list[Array]]] = {}
        for samples in results:
            for key, named in samples.items():
                for name, values in named.items():
                    joined.setdefault(key, {}).setdefault(name, []).append(np.ravel(values))
        return [
            dict(zip(self.keys, key, strict=True))
            | self.summarise({name: np.concatenate(parts) for name, parts in named.items()})
            for key, named in joined.items()
        ]


def generator(seed: int, *labels: object) -> np.random.Generator:
    """Random numbers that depend on the seed and the labels, and on nothing else."""
    return np.random.default_rng([seed, zlib.crc32(repr(labels).encode())])


def means(samples: dict[str, Array]) -> Row:
    return {name: float(values.mean()) for name, values in samples.items()}


def nmse_summary(samples: dict[str, Array]) -> Row:
    """Of the fields of a Score, and the means of any others."""
    found = Score(*(samples.pop(name) for name in ("error", "signal", "covered")))
    row = {"snapshots": len(found.error), "mean_db": found.mean_db, "median_db": found.median_db}
    return row | {"coverage": found.coverage} | means(samples)


def ratio_summary(samples: dict[str, Array]) -> Row:
    ratio = samples.pop("error").sum() / samples.pop("signal").sum()
    return {"nmse": float(ratio), "nmse_db": float(to_db(ratio))} | means(samples)
