"""Calibration files."""

from dataclasses import asdict, fields

import numpy as np

from ..errors import MultibandError
from ..wideband.calibration import Calibration
from .files import PathLike
from .npz import read_npz, write_npz

FORMAT_VERSION = 1


def read_calibration(path: PathLike) -> Calibration:
    names = [each.name for each in fields(Calibration)]
    arrays = read_npz(path, names, FORMAT_VERSION)
    if missing := [name for name in names if name not in arrays]:
        raise MultibandError(f"{path} is not a calibration: it has no {missing[0]}")
    found = Calibration(**arrays)
    sound = all(each.dtype.kind in "cfiub" and np.isfinite(each).all() for each in arrays.values())
    if sound and found.shape.ndim == 2 and found.shape.all():
        each_carrier = (found.tones.size, len(found.shape))
        per_carrier = {found.gain_db.shape, found.delay_s.shape, found.phase_rad.shape}
        if per_carrier == {each_carrier} and found.shape.shape[1:] == found.freq_hz.shape == (
            found.tones.sum(),
        ):
            return found
    raise MultibandError(f"{path} is damaged: its arrays do not fit together")


def write_calibration(path: PathLike, calibration: Calibration) -> None:
    write_npz(path, asdict(calibration), FORMAT_VERSION)
