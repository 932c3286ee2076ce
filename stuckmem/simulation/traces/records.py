"""What every format's lines are turned into, and the numbers that they are made of."""

import re
from abc import ABC, abstractmethod
from collections import Counter
from collections.abc import Sequence
from typing import Literal, NamedTuple, TypeAlias

from stuckmem.errors import ConfigError
from stuckmem.inputs.units import parse_count, parse_size

Op: TypeAlias = Literal["read", "write", "trim", "flush"]

SECTOR = 512
"""What traces mean by a sector, whatever the traced disk's own was."""

_LIMIT = 1 << 64
_DECIMAL = re.compile(r"\d[\d_]*(?:[.,]\d*)?(?:e[+-]?\d+)?|[.,]\d+", re.ASCII | re.IGNORECASE)
_COMMENT = re.compile(r"\s*#(?!N/A|DIV/0!|(?:NULL|NUM|REF|VALUE)!|NAME\?|#+[,;]\w)")
_WORD = re.compile(r'[^\s,;|"]+')
_SCIENTIFIC = re.compile(r"\+?(\d+)(?:\.(\d*))?e\+?(\d+)", re.ASCII | re.IGNORECASE)
_DIGITS_ALWAYS_PRINTED = 6
"""By default, neither a spreadsheet nor printf's %g abridges a number of so many digits."""
_THOUSANDS_OR_DECIMALS = re.compile(r"[1-9]\d{0,2}\.\d{3}")


class Record(NamedTuple):
    """One request of a trace, in bytes. A flush has no range."""

    op: Op
    device: str
    offset: int
    length: int


class Units(NamedTuple):
    """How many bytes an offset or a length of 1 stands for. 0 leaves it to the format."""

    offset: int = 0
    length: int = 0


class Dialect(ABC):
    """The parser of a format, as one particular file writes it."""

    default_units = Units(SECTOR, SECTOR)
    write_rule = ""
    """What marks a write, in words."""

    def __init__(self, units: Units) -> None:
        default = self.default_units
        self.units = Units(units.offset or default.offset, units.length or default.length)
        self.left_out: Counter[str] = Counter()
        """The lines that stood for requests but gave none, counted by reason."""
        self.rounded: str | None = None
        """The first field that had lost its last digits, such as "the offset '3.9E+11'"."""

    def restart(self) -> None:
        """Forget the lines seen so far, before a new pass over the file."""
        self.left_out.clear()

    @staticmethod
    def recognises(line: str) -> bool:
        """Whether the line is enough to tell that the file has this format."""
        return False

    @abstractmethod
    def parse(self, line: str) -> Sequence[Record]:
        """The requests on a line. A `ValueError` says what is wrong with it."""

    def describe(self) -> dict[str, str]:
        """What is assumed of the file, for its owner to check."""
        offset, length = map(unit_name, self.units)
        return {"offset": offset, "length": length, "write": self.write_rule}

    def extent(self, offset: str, length: str) -> tuple[int, int]:
        """Two fields as an offset and a length in bytes."""
        units = self.units
        return (
            self.to_bytes(offset, units.offset, "offset"),
            self.to_bytes(length, units.length, "length"),
        )

    def to_bytes(self, text: str, unit: int, what: str) -> int:
        """A field that counts units of so many bytes."""
        if text.isdecimal() and len(text) <= 20:
            count = int(text)
        else:
            count = _spelled_count(text, unit, what)
            if self.rounded is None and _looks_rounded(text, count):
                self.rounded = f"the {what} {shown(text)}"
        if not 0 <= count * unit < _LIMIT:
            raise ValueError(f"the {what} {shown(text)} is not between 0 and 2^64 bytes")
        return count * unit


def parse_unit(what: str, value: object) -> int:
    """A unit as a user gives it, such as 512 or `"4k"`, in bytes."""
    try:
        unit = parse_size(value)
    except (TypeError, ValueError) as error:
        raise ConfigError(f"{what}: {error}") from None
    if not unit:
        raise ConfigError(f"{what} must be at least a byte, not {value!r}")
    return unit


def words_of(line: str) -> list[str]:
    """The fields of a line in lower case, whatever separates them."""
    return _WORD.findall(line.lower())


def _spelled_count(text: str, unit: int, what: str) -> int:
    """A number that is more than digits: `0x200`, `8.0`, `1e3` or, for bytes, `4k`."""
    if _THOUSANDS_OR_DECIMALS.fullmatch(text):
        raise ValueError(f"the {what} {text!r} is ambiguous: write it in digits alone")
    has_suffix = _has_suffix(text)
    if has_suffix and unit != 1:
        raise ValueError(f"the {what} {shown(text)} is not a count of {unit_name(unit)}")
    if _SCIENTIFIC.fullmatch(pointed := text.replace(",", ".")):
        text = pointed  # Before an exponent, a comma can only be a decimal mark.
    try:
        return parse_size(text) if has_suffix else parse_count(text)
    except ValueError as error:
        raise ValueError(f"the {what} {error}") from None


def _has_suffix(text: str) -> bool:
    return text[-1:].isalpha() and not text.lower().startswith("0x")


def _looks_rounded(text: str, count: int) -> bool:
    """Whether the text leaves digits of the count unsaid, as `3.9E+11` and `364.3G` do."""
    if _has_suffix(text):
        return "." in text and count % SECTOR > 0
    scientific = _SCIENTIFIC.fullmatch(text.replace(",", "."))
    if scientific is None or not count:
        return False
    _, decimals, exponent = scientific.groups("")
    is_short_and_round = not decimals and count < 10**_DIGITS_ALWAYS_PRINTED
    return len(decimals) < int(exponent) and not is_short_and_round


def is_number(text: str) -> bool:
    """Whether a field that is not used, such as a time, at least looks like what it should be."""
    return text.isdecimal() or _DECIMAL.fullmatch(text) is not None


def is_comment(line: str) -> bool:
    """A spreadsheet's `#N/A` or `#DIV/0!` in the first field is damage, and no comment."""
    return _COMMENT.match(line) is not None


def unit_name(unit: int) -> str:
    return {1: "bytes", SECTOR: "512-byte sectors"}.get(unit, f"{unit}-byte blocks")


def shown(text: str) -> str:
    return repr(text if len(text) <= 80 else text[:80] + "...")
