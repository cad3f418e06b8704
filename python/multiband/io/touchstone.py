"""Touchstone files, through scikit-rf."""

import io
import warnings
from pathlib import Path
from typing import Any

import numpy as np

from ..core.arrays import Array
from ..core.errors import MultibandError
from ..core.response import Response
from .files import replacing
from .text import read_text

LIMIT_BYTES = 64 << 20


def _scikit_rf() -> Any:
    try:
        import skrf
    except ImportError:
        raise MultibandError("Touchstone files need the Python package scikit-rf") from None
    return skrf


def read_touchstone(path: Path) -> dict[str, Array]:
    """S11 of a one-port. Otherwise port 1 sends, and each other port is an antenna."""
    text = read_text(path, LIMIT_BYTES)
    lines = [line.partition("!")[0].strip() for line in text.split("\n")]
    # Analysers in some locales write decimal commas. A comma has no other meaning here.
    source = io.StringIO("".join(line.replace(",", ".") + "\n" for line in lines if line))
    source.name = path.name.lower()
    reader = _scikit_rf().io.Touchstone  # skrf.Network would first try to unpickle the file
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            parsed = reader(source)
            freq_hz, s = parsed.get_sparameter_arrays()
    except Exception as error:  # the parser has no error type of its own
        raise MultibandError(f"{path} is not a valid Touchstone file: {error}") from None
    if not len(freq_hz) or not any(line.startswith("#") for line in lines):
        raise MultibandError(f"{path} has no data, or no option line such as `# Hz S RI R 50`")
    numbers = sum(len(line.split()) for line in lines if line[:1] not in "#[")
    if numbers < len(freq_hz) * (1 + 2 * s[0].size) and not any(line[:1] == "[" for line in lines):
        raise MultibandError(f"{path} is not a valid Touchstone file: a row is too short")
    if getattr(parsed, "noise", None) is not None and np.shape(parsed.noise)[1:] != (5,):
        raise MultibandError(f"{path}: the frequencies must ascend")
    return {"freq_hz": freq_hz, "h": (s[:, 1:, 0] if s.shape[1] > 1 else s[:, 0]).T[None]}


def write_touchstone(path: Path, response: Response) -> None:
    """As S11 of a one-port, or as S21 and S12 of a matched two-port."""
    if response.h.shape[:2] != (1, 1):
        raise MultibandError(
            f"{path}: Touchstone holds one snapshot of one antenna, not {len(response)} of "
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
