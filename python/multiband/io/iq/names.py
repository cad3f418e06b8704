"""The frequency and the rate in the names that recorders give their files."""

import re
from pathlib import Path

_SCALES = {"": 1.0, "k": 1e3, "m": 1e6, "g": 1e9}
_NUMBER = r"(?<![0-9.])([0-9]{1,12}(?:[.,][0-9]{1,9})?) ?"
_GQRX = re.compile(r"gqrx_[0-9]{8}_[0-9]{6}_([0-9]{1,12})_([0-9]{1,12})_fc")
_RTL_433 = re.compile(rf"_{_NUMBER}(m)_{_NUMBER}(k)$")
_CENTER = re.compile(rf"{_NUMBER}([kmg]?)hz(?![a-z])")
_RATE = re.compile(rf"{_NUMBER}([kmg]?)sps(?![a-z])")
# Universal Radio Hacker writes its decimal points as underscores.
_URH = re.compile(r"(?<=-)([0-9]+)_([0-9]+[kmg]?(?:hz|sps))")


def tuning_in_name(path: Path) -> tuple[float | None, float | None]:
    """The centre frequency and the sample rate, where the name has them."""
    name = path.stem.lower()
    if match := _GQRX.search(name):
        return float(match[1]), float(match[2]) or None
    if match := _RTL_433.search(name):
        return _value(match[1], match[2]), _value(match[3], match[4]) or None
    if re.search(r"hz-[0-9_]+[kmg]?sps", name):
        name = _URH.sub(r"\1.\2", name)
    centers, rates = ([_value(*each) for each in form.findall(name)] for form in (_CENTER, _RATE))
    return max(centers, default=None), (rates[0] or None) if len(rates) == 1 else None


def _value(digits: str, prefix: str) -> float:
    return round(float(digits.replace(",", ".")) * _SCALES[prefix], 3)
