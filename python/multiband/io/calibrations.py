"""Calibration files."""

from dataclasses import asdict, fields

import numpy as np

from ..core.errors import MultibandError
from ..learning.calibration import Calibration
from .files import PathLike
from .npz import read_npz, write_npz

FORMAT_VERSION = 1


def read_calibration(path: PathLike) -> Calibration:
    names = [each.name for each in fields(Calibration)]
    arrays = read_npz(path, names, FORMAT_VERSION)
    if missing := [name for name in names if name not in arrays]:
        raise MultibandError(f"{path} is not a calibration: it has no {missing[0]}")
    found = Calibration(**arrays)
    if not _is_whole(found):
        raise MultibandError(f"{path} is damaged: its arrays do not fit together")
    return found


def _is_whole(found: Calibration) -> bool:
    if not all(a.dtype.kind in "cfiub" and np.isfinite(a).all() for a in vars(found).values()):
        return False
    if found.shape.ndim != 2 or not found.shape.all():
        return False
    antennas, tones = found.shape.shape
    offsets = {found.gain_db.shape, found.delay_s.shape, found.phase_rad.shape}
    one_each = offsets == {(found.tones.size, antennas)}
    return bool(one_each and found.freq_hz.shape == (tones,) == (found.tones.sum(),))


def write_calibration(path: PathLike, calibration: Calibration) -> None:
    write_npz(path, asdict(calibration), FORMAT_VERSION)
