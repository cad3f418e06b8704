"""Text as people and their programs save it: encodings, numbers and units."""

import codecs
import re
from decimal import Decimal, InvalidOperation
from pathlib import Path

from ..core.errors import MultibandError
from .files import PathLike, file_size

TEXT_LIMIT_BYTES = 64 << 20

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)
_PREFIXES = {
    "T": 12,
    "G": 9,
    "M": 6,
    "k": 3,
    "": 0,
    "m": -3,
    "u": -6,
    "µ": -6,
    "μ": -6,
    "n": -9,
    "p": -12,
}
_NUMBER = re.compile(r"([-+]?)([0-9.,]*[0-9][0-9.,]*)(?:[eE]([-+]?[0-9]{1,3}))?")
_GROUP_MARKS = re.compile("(?<=[0-9])[ _'\u00a0\u202f\u2019](?=[0-9]{3}(?![0-9]))")


def read_text(path: PathLike, limit: int) -> str:
    """A file's text, with plain line ends and spaces.

    Only ASCII carries meaning in our formats, so text that is not Unicode is read as
    Windows-1252.
    """
    file_size(path, limit)
    text = decoded(Path(path).read_bytes())
    if text is None:
        raise MultibandError(f"{path} is not a text file")
    return text


def decoded(data: bytes) -> str | None:
    """None if it is not text."""
    encoding = next((name for mark, name in _MARKS if data.startswith(mark)), "utf-8")
    if encoding == "utf-8" and data[:200].count(0) > len(data[:200]) // 3:
        encoding = "utf-16-be" if data[0] == 0 else "utf-16-le"
    try:
        text = data.decode(encoding)
    except UnicodeDecodeError:
        text = data.decode("cp1252", "replace") if encoding == "utf-8" else "\0"
    text = text.rstrip("\x1a\0") if text.strip("\0") else text
    if "\0" in text:
        return None
    text = text.replace("\ufeff", "").replace("\u200b", "").replace("\u00a0", " ")
    return text.replace("\r\n", "\n").replace("\r", "\n")


def parse_number(text: str, unit: str = "", decimal_mark: str = "") -> float:
    """A number such as `3e9`, `3 GHz`, `2,5 GHz` or `3,000,000,000`, in `unit`.

    Unless the `decimal_mark` is known, a number that reads two ways is refused.
    """
    cleaned = _GROUP_MARKS.sub("", text.strip().replace("\u2212", "-"))
    match = _NUMBER.match(cleaned)
    if match is None:
        raise MultibandError(f"{_quoted(text)} is not a number")
    sign, digits, exponent = match.groups()
    power = int(exponent or 0) + _unit_power(text, cleaned[match.end() :].strip(), unit)
    try:
        return float(Decimal(sign + _plain(text, digits, decimal_mark)).scaleb(power))
    except InvalidOperation:
        raise MultibandError(f"{_quoted(text)} is not a number") from None


def _unit_power(text: str, suffix: str, unit: str) -> int:
    if not suffix:
        return 0
    for name in ("Hz", "S/s", "sps", "") if unit == "Hz" else (unit,) if unit else ():
        prefix = suffix[: len(suffix) - len(name)]
        if suffix.lower().endswith(name.lower()) and len(prefix) <= 1:
            # Nobody means millihertz, so the case of a frequency's prefix does not matter.
            if unit == "Hz":
                prefix = {"k": "k", "m": "M", "g": "G", "t": "T", "": ""}.get(prefix.lower(), "?")
            if prefix in _PREFIXES and not (prefix and unit == "dB"):
                return _PREFIXES[prefix]
            if (prefix, unit) == ("c", "m"):
                return -2
    raise MultibandError(f"{_quoted(text)} is not a number" + (f" of {unit}" if unit else ""))


def _plain(text: str, digits: str, decimal_mark: str) -> str:
    """The digits with a decimal point and no grouping."""
    last = max(".,", key=digits.rfind)
    if not decimal_mark:
        if digits.count(last) > 1:
            decimal_mark = "." if last == "," else ","
        elif last == "," and "." not in digits and re.fullmatch("[1-9][0-9]{0,2},[0-9]{3}", digits):
            raise MultibandError(
                f"{_quoted(text)} could mean {digits.replace(',', '.')} or "
                f"{digits.replace(',', '')}: write one of those"
            )
        else:
            decimal_mark = last
    whole, _, fraction = digits.partition(decimal_mark)
    if not re.fullmatch(r"[0-9]*|[1-9][0-9]{0,2}([.,][0-9]{3})+", whole):
        return "?"
    return re.sub("[.,]", "", whole) + "." + fraction


def _quoted(text: str) -> str:
    return repr(text if len(text) <= 40 else text[:37] + "...")
