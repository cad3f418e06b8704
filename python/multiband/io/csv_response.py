"""A response as a table: one row for each tone, as analysers and spreadsheets save it."""

import csv
import re
from collections import Counter
from pathlib import Path

import numpy as np

from ..core.arrays import Array
from ..core.errors import MultibandError, within
from .text import parse_number, read_text

LIMIT_BYTES = 64 << 20

_ROLES = {
    "frequency": r"f|freq\w*|stimulus",
    "real": r"re|real|i",
    "imaginary": r"im|imag\w*|q",
    "phase": r"phase|phi|ang|angle|arg|deg\w*|rad\w*",
    "magnitude": r"mag\w*|logmag|abs|amp\w*|gain|db",
    "snapshot": r"snapshot",
    "antenna": r"antenna",
    "valid": r"valid",
}
_NOT_A_NUMBER = ("", "nan", "na", "n/a", "#n/a")

Row = tuple[int, list[str]]


def read_csv(path: Path) -> dict[str, Array]:
    text = read_text(path, LIMIT_BYTES)
    with within(path):
        header, rows = _table(text)
        columns = _columns(header, len(rows[0][1]))
        usual = _decimal_mark([cell for _, cells in rows[:2000] for cell in cells])
        values = {
            role: _numbers(rows, index, "Hz" if role == "frequency" else "", usual)
            for role, index in columns.items()
        }
        words = {role: _words(header[index]) if header else [] for role, index in columns.items()}
        unit = next((word for word in words["frequency"] if word.endswith("hz")), "hz")
        if any(cells[columns["frequency"]][-1:].isalpha() for _, cells in rows):
            unit = "hz"  # the cells carry their own
        return _arranged(
            values["frequency"] * parse_number(f"1 {unit}", "Hz"), _response(values, words), values
        )


def _words(name: str) -> list[str]:
    return re.findall("[a-z]+", name.lower().replace("°", " deg"))


def _is_data(cells: list[str]) -> bool:
    return sum(bool(re.match(r"[-+\u2212]?[.,]?[0-9]", cell)) for cell in cells) >= 3


def _table(text: str) -> tuple[list[str], list[Row]]:
    """The header if there is one, and the data rows with their line numbers."""
    lines = [
        (n, line) for n, line in enumerate(text.split("\n"), 1) if line.lstrip()[:1] not in "#!"
    ]

    def split(line: str, delimiter: str) -> list[str]:
        try:
            cells = next(csv.reader([line.strip(" ")], delimiter=delimiter, skipinitialspace=True))
        except csv.Error:
            return []
        return [cell.strip() for cell in cells]

    def score(delimiter: str) -> int:
        return sum(_is_data(split(line, delimiter)) for _, line in lines[-200:])

    best = max(map(score, ";\t|, "))
    # With decimal commas, a comma also seems to split every row. So it is tried late.
    delimiter = next(each for each in ";\t|, " if score(each) >= 0.8 * best)
    rows = [(n, cells) for n, line in lines if any(cells := split(line, delimiter))]
    data = [index for index, (_, cells) in enumerate(rows) if _is_data(cells)]
    if not data:
        raise MultibandError("no row holds a frequency and the two parts of a complex value")
    named = [i for i in range(data[0]) if sum(map(bool, map(_role, rows[i][1]))) >= 2]
    header = rows[named[-1]][1] if named else []
    if data[0] and not named and len([cell for cell in rows[data[0] - 1][1] if cell]) >= 3:
        header = rows[data[0] - 1][1]
    first, last = data[0], data[-1]
    while first and rows[first - 1][1][0][:1].isdigit() and len(rows[first - 1][1]) >= 3:
        first -= 1
    while last + 1 < len(rows) and rows[last + 1][1][0][:1].isdigit():
        last += 1
    return header, [row for row in rows[first : last + 1] if row[1] != header]


def _role(name: str) -> str | None:
    words = _words(name)
    return next(
        (r for r, form in _ROLES.items() if any(re.fullmatch(form, w) for w in words)), None
    )


def _columns(header: list[str], count: int) -> dict[str, int]:
    if not header:
        if count != 3:
            raise MultibandError(
                f"it has {count} columns and no header; without one it must be frequency in Hz, "
                "real, imaginary"
            )
        return {"frequency": 0, "real": 1, "imaginary": 2}
    roles = [_role(name) for name in header]
    for role, times in Counter(filter(None, roles)).items():
        if times > 1:
            raise MultibandError(f"{times} columns of the header could be the {role}")
    columns = {role: index for index, role in enumerate(roles) if role}
    if "frequency" not in columns or not (
        {"real", "imaginary"} <= columns.keys() or {"magnitude", "phase"} <= columns.keys()
    ):
        raise MultibandError(
            f"the header ({', '.join(header)[:80]}) must name a frequency, and either real and "
            "imaginary, or magnitude and phase"
        )
    return columns


def _decimal_mark(some: list[str]) -> str:
    """The mark that one of these numbers shows to be decimal, or none if they do not tell."""
    cells = " ".join(some) + " "
    for mark in ".,":
        if re.search(rf"(?<![0-9.,])0[{mark}][0-9]|[{mark}]([0-9]{{1,2}}|[0-9]{{4,}})[ eE]", cells):
            return mark
    return ""


def _numbers(rows: list[Row], index: int, unit: str, usual_mark: str) -> Array:
    mark = (
        _decimal_mark([cells[index] for _, cells in rows[:2000] if index < len(cells)])
        or usual_mark
    )
    values = np.empty(len(rows))
    width = Counter(len(cells) for _, cells in rows[:200]).most_common(1)[0][0]
    for position, (line, cells) in enumerate(rows):
        if len(cells) <= index or any(cells[width:]):
            raise MultibandError(f"line {line} has {len(cells)} columns, and others have {width}")
        cell = cells[index]
        if cell.lower() in ("true", "false"):
            values[position] = cell.lower() == "true"
        elif cell.lower() in _NOT_A_NUMBER and not unit:
            values[position] = np.nan
        else:
            with within(f"line {line}"):
                values[position] = parse_number(cell, unit, mark)
    return values


def _response(values: dict[str, Array], words: dict[str, list[str]]) -> Array:
    if "real" in values and "imaginary" in values:
        return np.asarray(values["real"] + 1j * values["imaginary"])
    magnitude, units = values["magnitude"], {word[:3] for word in words["phase"]} & {"deg", "rad"}
    if len(units) != 1:
        raise MultibandError("the phase column must name its unit, as in phase_deg or phase_rad")
    if {"db", "logmag"} & set(words["magnitude"]):
        magnitude = 10 ** (np.clip(magnitude, -1000, 1000) / 20)
    elif (magnitude < 0).any():
        raise MultibandError("a magnitude is negative; if they are in dB, name the column mag_db")
    phase = np.radians(values["phase"]) if "deg" in units else values["phase"]
    return np.asarray(magnitude * np.exp(1j * phase))


def _arranged(freq_hz: Array, h: Array, values: dict[str, Array]) -> dict[str, Array]:
    """Rows in any order, as [snapshot, antenna, tone]."""
    keys = [values.get(role, np.zeros(len(h))) for role in ("snapshot", "antenna")] + [freq_hz]
    axes, places = zip(*(np.unique(key, return_inverse=True) for key in keys), strict=True)
    shape = tuple(len(axis) for axis in axes)
    if np.prod(shape, dtype=float) != len(h) or len(
        np.unique(np.ravel_multi_index(places, shape))
    ) != len(h):
        raise MultibandError(
            "each frequency must come once for each snapshot and antenna; number repeated sweeps "
            "in a column called snapshot"
        )
    table, valid = np.empty(shape, complex), np.ones(shape, bool)
    table[places], valid[places] = h, values.get("valid", 1) != 0
    return {"freq_hz": axes[2], "h": table, "valid": valid.all(axis=(0, 1))}
