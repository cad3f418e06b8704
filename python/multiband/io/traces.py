"""Choosing among the traces that an analyser saved."""

import re
from collections.abc import Callable, Sequence

import numpy as np

from ..core.arrays import Array
from ..core.errors import MultibandError
from .reading import Reading, some

# Analysers write zeros or −200 dB for what they did not measure.
_EMPTY = 10 ** (-199 / 20)
_PARAMETER = re.compile(
    r"(?:(?<![a-z])|(?<=re|im|db)|(?<=mag|ang)|(?<=real|imag))"
    r"s(?:[dc]{2})?[_(\[]?([1-9])[,_]? ?([1-9])(?![0-9])",
    re.IGNORECASE,
)


def parameters_in(text: str) -> list[str]:
    """Such as S21, also from `S(2,1)` and `ReS21`."""
    return [f"S{to}{source}" for to, source in _PARAMETER.findall(text)]


def without_parameters(text: str) -> str:
    return _PARAMETER.sub(" ", text)


def is_empty(values: Array) -> bool:
    return not (np.abs(values) > _EMPTY).any()


def choose_trace(reading: Reading, names: Sequence[str], empty: Callable[[int], bool]) -> int:
    """The one that is asked for, by name or by number from 1. Otherwise S21, if it was measured."""
    wanted = reading.hints.trace
    if wanted is not None:
        keys = {wanted.lower(), *(name.lower() for name in parameters_in(wanted))}
        found = [k for k, name in enumerate(names) if name.lower() in keys]
        found = found or [k for k in range(len(names)) if str(k + 1) == wanted]
        if not found:
            raise MultibandError(f"it has no trace {wanted[:40]}, only {some(names)}")
        if len(names) > 1 and empty(found[0]):
            raise MultibandError(f"its trace {names[found[0]]} is empty: it was not measured")
        index = found[0]
    elif len(names) == 1:
        index = 0
    else:
        kinds = [(parameters_in(name) or [""])[-1] for name in names]
        order = sorted(range(len(names)), key=lambda k: (kinds[k] != "S21", kinds[k] != "S12"))
        index = next((k for k in order if not empty(k)), -1)
        if index < 0:
            raise MultibandError(f"every trace is empty: {some(names)}")
        if kinds[index] != "S21" or kinds.count("S21") > 1:
            why = "S21 is empty" if "S21" in kinds and kinds[index] != "S21" else ""
            reading.doubts.append(
                f"{why or f'it holds the traces {some(names)}'}, so {names[index]} was taken; "
                "--trace chooses another"
            )
    reading.notes.append(f"trace {names[index]}" + f", of {some(names)}" * (len(names) > 1))
    return index


def of_network(reading: Reading, s: Array) -> Array:
    """[1, antenna, tone] from S [tone, to, from]. Port 1 sends, and each other is an antenna."""
    ports = range(s.shape[1])
    heard = [port for port in ports[1:] if not is_empty(s[:, port, 0])]
    if len(heard) > 1 and reading.hints.trace is None:
        names = some([f"S{port + 1}1" for port in heard])
        quiet = len(heard) < len(ports) - 1
        said = reading.doubts if quiet else reading.notes
        said.append(f"the antennas are {names}" + ", as the other ports are empty" * quiet)
        return np.asarray(s[:, heard, 0].T[None])
    pairs = [(to, source) for source in ports for to in ports]
    if heard and reading.hints.trace is None:
        pairs.insert(0, pairs.pop(heard[0]))
    labels = [f"S{to + 1}{source + 1}" for to, source in pairs]
    to, source = pairs[choose_trace(reading, labels, lambda k: is_empty(s.T[pairs[k][::-1]]))]
    return s[None, None, :, to, source]
