"""Response files: .npz, .mat, Touchstone and CSV."""

import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from ..core.arrays import Array
from ..core.errors import MultibandError, within
from ..core.response import STORED, Response
from .csv_response import read_csv
from .files import PathLike, file_size, replacing, require_writable
from .npz import LIMIT_BYTES, check_version, read_npz, write_npz
from .touchstone import read_touchstone, write_touchstone

FORMAT_VERSION = 1
PARTS_SUFFIX = ".parts"

_TOUCHSTONE = re.compile(r"\.(s[0-9]+p|ts)")
_PER_TONE = ("freq_hz", "valid", "measured")


def read_response(path: PathLike) -> Response:
    """Read a response file, or the folder of parts that an interrupted run left."""
    path = Path(path)
    suffix = path.suffix.lower()
    if not path.exists() and parts_folder(path).is_dir():
        return read_response(parts_folder(path))
    if suffix == PARTS_SUFFIX and path.is_dir():
        parts = part_files(path)
        if sum(file_size(part) for part in parts) > LIMIT_BYTES:
            raise MultibandError(f"{path} holds more than {LIMIT_BYTES >> 30} GiB: read its parts")
        return Response.concatenate([read_response(part) for part in parts])
    if suffix == ".npz":
        arrays = read_npz(path, STORED, FORMAT_VERSION)
    elif suffix == ".mat":
        arrays = _read_mat(path)
    elif suffix in (".csv", ".tsv", ".txt"):
        arrays = read_csv(path)
    elif _TOUCHSTONE.fullmatch(suffix):
        arrays = read_touchstone(path)
    else:
        file_size(path)
        raise MultibandError(f"{path}: a response file ends in .npz, .mat, .csv, .s1p or .s2p")
    for name in ("freq_hz", "h"):
        if name not in arrays:
            raise MultibandError(f"{path} has no {name}")
    fields: dict[str, Any] = dict(arrays)
    with within(path):
        for name, kind in (("coherence", str), ("epoch_s", int)):
            try:
                fields[name] = kind(arrays[name].item()) if name in arrays else None
            except (TypeError, ValueError):
                raise MultibandError(f"its {name} is not a single value") from None
    return Response(**fields, name=str(path))


def write_response(path: PathLike, response: Response) -> None:
    """Write .npz or .mat, or Touchstone (.s1p or .s2p) for one snapshot of one antenna."""
    suffix = require_response_path(path).suffix.lower()
    arrays = stored_arrays(response)
    if suffix == ".npz":
        write_npz(path, arrays, FORMAT_VERSION)
    elif suffix == ".mat":
        if response.h.nbytes >= 1 << 31:
            raise MultibandError(f"{path}: a .mat file holds arrays of under 2 GiB; use .npz")
        with replacing(path) as file:
            scipy.io.savemat(file, arrays | {"format_version": FORMAT_VERSION}, oned_as="column")
    else:
        write_touchstone(Path(path), response)


def require_response_path(path: PathLike) -> Path:
    if Path(path).suffix.lower() not in (".npz", ".mat", ".s1p", ".s2p"):
        raise MultibandError(f"{path}: the output must end in .npz, .mat, .s1p or .s2p")
    return require_writable(path)


def stored_arrays(response: Response) -> dict[str, Any]:
    return {name: getattr(response, name) for name in STORED if getattr(response, name) is not None}


def parts_folder(path: Path) -> Path:
    return path.with_name(path.name + PARTS_SUFFIX)


def part_files(folder: Path) -> list[Path]:
    parts = sorted(folder.glob("[0-9]*.npz"))
    if not parts:
        raise MultibandError(f"{folder} holds no parts")
    return parts


def _read_mat(path: Path) -> dict[str, Array]:
    file_size(path, LIMIT_BYTES)
    with within(path):
        try:
            if sum(np.prod(shape, dtype=float) for _, shape, _ in scipy.io.whosmat(path)) > 1 << 28:
                raise MultibandError(f"it unpacks to more than {LIMIT_BYTES >> 30} GiB")
            loaded = scipy.io.loadmat(path, variable_names=(*STORED, "format_version"))
        except MultibandError:
            raise
        except NotImplementedError:
            raise MultibandError("it is a version 7.3 file: save it with -v7") from None
        except Exception:  # SciPy's reader fails in many ways on a damaged file
            raise MultibandError("it is truncated, damaged or not a .mat file") from None
        arrays = {name: np.asarray(value) for name, value in loaded.items() if name[0] != "_"}
        check_version(arrays, FORMAT_VERSION)
    # MATLAB has no one-dimensional arrays, and no booleans that SciPy restores.
    for name in (*_PER_TONE, "time_s", "flags", "absolute_delay"):
        if name in arrays and min(arrays[name].shape, default=1) == 1:
            arrays[name] = arrays[name].ravel()
    if "h" in arrays and arrays["h"].shape == (np.size(arrays.get("freq_hz", ())), 1):
        arrays["h"] = arrays["h"].ravel()
    for name in {"present", "unbridged", "absolute_delay"} & arrays.keys():
        arrays[name] = arrays[name].astype(bool)
    return arrays
