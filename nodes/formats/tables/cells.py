"""One cell of a table, as people and instruments write it."""

import math
import re
import unicodedata

PREFIXES = {"": 1.0, "k": 1e3, "m": 1e-3, "u": 1e-6, "μ": 1e-6, "n": 1e-9, "p": 1e-12}
UNIT = r"[kmuμµnp]?(?:V(?: ?[AD]C)?|[Vv]olts?|s|secs?|seconds?)|min|hr|dB(?:[Vmu]|FS)?"
CLOCK = ":"  # stands for the decimal mark of a column of times of day
MAX_CHARACTERS = 80

_OVERLOAD = re.compile(
    r"[+±-]?(?:∞|\?|inf(?:inity)?|burnout|(?:over|under)[ _-]?(?:load|range|flow)?"
    r"|ov(?:ld|f|fl|r|l)|o\.?l\.?|1[.,]#inf\d*|out[ _]of[ _]range)(?: ?m?V)?",
    re.IGNORECASE,
)
_MISSING = re.compile(
    rf"|-+|n/?a|-?nan(?:\(ind\))?|null|none|#[\w/]+[!?]|#n/?[av]|[+-]?1[.,]#\w+|{_OVERLOAD.pattern}",
    re.IGNORECASE,
)
_WITH_UNIT = re.compile(rf"(.*[\d.]) ?({UNIT}|[kmuμnp])")
_LONG_UNITS = {"min": 60.0, "hr": 3600.0}
_TIME_OF_DAY = re.compile(r"(?:.*[ T])?(\d\d?):(\d\d):(\d\d(?:[.,]\d+)?)(?:Z|[+-]\d\d:?\d\d)?")
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}([,' ’]\d{3})+(\.\d*)?"),  # noqa: RUF001
    ",": re.compile(r"[+-]?[1-9]\d{0,2}([.' ’]\d{3})+(,\d*)?"),  # noqa: RUF001
}


def tidy(cell: str) -> str:
    """The cell in plain characters: full-width digits, no-break spaces and typographic minus signs go."""
    if not cell.isascii():
        cell = unicodedata.normalize("NFKC", cell).replace("−", "-").replace("–", "-")
    return cell.strip(" \t\f\"'\ufeff\x1a")


def is_missing(cell: str) -> bool:
    return bool(_MISSING.fullmatch(cell))


def number(cell: str, mark: str) -> complex | None:
    """The value of a tidy cell with the decimal mark `mark`: NaN if it is missing, infinite for an
    overload, and None if it is text."""
    if mark == "." or (mark == "," and "." not in cell):
        try:
            return None if "_" in cell else float(cell.replace(mark, "."))
        except ValueError:
            pass
    if is_missing(cell):
        return math.inf if _OVERLOAD.fullmatch(cell) else math.nan
    if len(cell) > MAX_CHARACTERS:
        return None
    if (bare := cell.strip("[]{}; ")) not in (cell, ""):  # the first or last of a printed list
        return number(bare, mark)
    if mark == CLOCK:
        clock = _TIME_OF_DAY.fullmatch(cell)
        return (
            int(clock[1]) * 3600 + int(clock[2]) * 60 + float(clock[3].replace(",", ".")) if clock else None
        )
    if re.fullmatch(r"0[xX][\da-fA-F]{1,8}", cell):
        return float(int(cell, 16))
    if _GROUPED[mark].fullmatch(cell):
        return float(re.sub(rf"[^\d{mark}-]", "", cell).replace(mark, "."))
    if quantity := _WITH_UNIT.fullmatch(cell):
        value, unit = number(quantity[1], mark), quantity[2]
        return None if value is None else value * (_LONG_UNITS.get(unit) or PREFIXES.get(unit[0], 1))
    if is_complex(cell):
        try:
            return complex(cell.replace(" ", "").replace("i", "j").replace("+-", "-").replace(mark, "."))
        except ValueError:
            pass
    return None


def is_number(cell: str) -> bool:
    """Whether a tidy cell holds a value: under either decimal mark, or as a time of day."""
    return not is_missing(cell) and any(number(cell, mark) is not None for mark in (".", ",", CLOCK))


def is_complex(cell: str) -> bool:
    return bool(re.search(r"\d[ij]\)?$", cell))


def is_time_of_day(cell: str) -> bool:
    return ":" in cell and not is_missing(cell) and number(cell, CLOCK) is not None


def own_unit(cell: str) -> str:
    """`V`, `s` or `dB` if a number says so itself, for then `number` has converted it already."""
    if (quantity := _WITH_UNIT.fullmatch(cell)) and quantity[2] not in PREFIXES:
        return "dB" if "dB" in quantity[2] else "V" if "v" in quantity[2].lower() else "s"
    return "s" if is_time_of_day(cell) else ""


def decimal_marks(cells: list[str]) -> set[str]:
    """The marks that these numbers prove to be decimal. `1,234` proves nothing: it may be thousands."""
    marks = set()
    for cell in cells:
        last = re.search(r"([.,])\d*[^.,]*$", cell)
        if last and not _GROUPED["," if last[1] == "." else "."].fullmatch(cell):
            marks.add(last[1])
    return marks
