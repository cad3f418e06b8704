"""Touchstone files, through scikit-rf."""

import io
import re
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from ..core.errors import MultibandError
from ..core.response import Response
from .files import library, replacing
from .reading import Reading
from .stored import Stored
from .text import TEXT_LIMIT_BYTES, read_text
from .traces import of_network

_INVALID = "it is not a valid Touchstone file"
_NOISE_NUMBERS = 5
# The first of each is the default.
_OPTIONS = (("ghz", "hz", "khz", "mhz"), ("s", "y", "z", "h", "g"), ("ma", "db", "ri"))


def _scikit_rf() -> Any:
    return library("skrf", "scikit-rf", "Touchstone files")


class _Text(io.StringIO):
    def close(self) -> None:
        """The parser closes its file on an error, and then reads it for the message."""


def open_touchstone(reading: Reading) -> list[Stored]:
    text = read_text(reading.path, TEXT_LIMIT_BYTES)
    # Analysers in some locales write decimal commas. A comma has no other meaning here.
    lines = [line.partition("!")[0].strip().replace(",", ".") for line in text.split("\n")]
    if not any(line.startswith("#") for line in lines):
        raise MultibandError(f"{_INVALID}: it has no option line such as `# Hz S RI R 50`")
    lines = [_options(line) if line.startswith("#") else line for line in lines]
    if (ports := re.fullmatch(r"\.s([0-9]+)p", reading.path.suffix.lower())) and not any(
        line.startswith("[") for line in lines
    ):
        _check_rows(lines, int(ports[1]))
    source = _Text("".join(line + "\n" for line in lines if line))
    source.name = reading.path.name.lower()
    reader = _scikit_rf().io.Touchstone  # skrf.Network would first try to unpickle the file
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = reader(source)
            freq_hz, s = parsed.get_sparameter_arrays()
    except Exception as error:  # the parser has no error type of its own
        raise MultibandError(f"{_INVALID}: {error}") from None
    if not len(freq_hz):
        raise MultibandError("it has no data")
    if getattr(parsed, "noise", None) is not None and np.shape(parsed.noise)[1:] != (5,):
        raise MultibandError("the frequencies must ascend")
    return [Stored.of(Response(freq_hz, of_network(reading, s), name=str(reading.path)))]


def _options(line: str) -> str:
    """They may come in any order or be left out. The parser goes by their places, unchecked."""
    resistance = re.search(r"\br\s+\S+", line.lower())
    words = line[1:].lower().replace(resistance[0] if resistance else "", "").split()
    chosen = [next((w for w in words if w in each), each[0]) for each in _OPTIONS]
    if unknown := [word for word in words if word not in chosen]:
        raise MultibandError(f"{_INVALID}: its option line has {unknown[0][:40]!r}")
    return " ".join(["#", *chosen, resistance[0] if resistance else "r 50"])


def _check_rows(lines: list[str], ports: int) -> None:
    """The parser runs all the numbers together, so one that is missing would shift the rest."""
    needed, count, start, last_hz = 1 + 2 * ports**2, 0, 0, -np.inf
    for number, line in enumerate(lines, 1):
        if line[:1] in "#":
            continue
        try:
            values = [float(word) for word in line.split()]
        except ValueError:
            raise MultibandError(f"{_INVALID}: line {number} is not a row of numbers") from None
        if not count:
            if ports == 2 and len(values) == _NOISE_NUMBERS and values[0] <= last_hz:
                return
            start, last_hz = number, values[0]
        elif count + len(values) > needed:
            break
        count += len(values)
        if count > needed:
            break
        count %= needed
    if count:
        raise MultibandError(
            f"{_INVALID}: the row at line {start} has {count} numbers, but a {ports}-port needs "
            f"{needed}"
        )


def write_touchstone(path: Path, count: int, pieces: Iterable[Response]) -> None:
    """As S11 of a one-port, or as S21 and S12 of a matched two-port."""
    response = next(iter(pieces))
    if (count, response.h.shape[1]) != (1, 1):
        raise MultibandError(
            f"{path}: Touchstone holds one snapshot of one antenna, not {count} of "
            f"{response.h.shape[1]}; write .npz, then use `gr_multiband convert --snapshot N`"
        )
    skrf = _scikit_rf()
    held = slice(None) if response.valid is None else response.valid
    shape = np.eye(1) if path.suffix.lower() == ".s1p" else 1 - np.eye(2)
    frequency = skrf.Frequency.from_f(response.freq_hz[held], unit="hz")
    network = skrf.Network(
        frequency=frequency, s=response.h[0, 0, held, None, None] * shape, name="h"
    )
    with replacing(path) as file:
        file.write(network.write_touchstone(return_string=True, skrf_comment=False).encode())
