"""How a text table is written: what parts its cells, and what marks its decimals."""

import csv
import math
import re
from collections import Counter
from typing import NamedTuple
from unicodedata import normalize

from qtwin_support.errors import InputError, quoted

SEPARATORS = {"\t": "tabs", ";": "semicolons", "|": "bars", ",": "commas", " ": "spaces"}

_EXPONENT = r"(?:[ed][+-]?\d+)?"
_PLAIN = re.compile(rf"[+-]?(?:(?:\d+(?:\.\d*|,\d+)?|[.,]\d+){_EXPONENT}|inf(?:inity)?|nan)", re.I)
_GROUPED = {
    ".": re.compile(r"[+-]?[1-9]\d{0,2}(?:[, '’]\d{3})+(?:\.\d*)?"),
    ",": re.compile(r"[+-]?[1-9]\d{0,2}(?:[. '’]\d{3})+(?:,\d+)?"),
}
_ANY_NUMBER = re.compile("|".join(pattern.pattern for pattern in (_PLAIN, *_GROUPED.values())), re.I)
_MISSING = re.compile(r"-*|[—?.]|n/?a|n\.a\.|null|none|missing|<na>|\\n|#[a-z/0]+[!?]?", re.I)
_INTEGER_PAIR = re.compile(rf"([+-]?\d+),(\d+){_EXPONENT}", re.I)
_PAIRS = re.compile(rf"{_INTEGER_PAIR.pattern}(?: *, *{_INTEGER_PAIR.pattern})+", re.I)
_TYPOGRAPHY = str.maketrans({"−": "-", "–": "-", "∞": "inf"})


class Dialect(NamedTuple):
    separator: str
    decimal: str = "."

    def split(self, line: str) -> list[str]:
        if '"' in line:
            line = " ".join(line.split()) if self.separator == " " else line
            return next(csv.reader([line], delimiter=self.separator, skipinitialspace=True))
        return line.split(None if self.separator == " " else self.separator)

    def number(self, cell: str) -> float | None:
        """The value of a cell: NaN if it is blank or says 'missing', and None if it is text."""
        cell = _tidy(cell)
        if _GROUPED[self.decimal].fullmatch(cell):
            return float(re.sub(rf"[^\d+\-{self.decimal}]", "", cell).replace(",", "."))
        if _PLAIN.fullmatch(cell):
            return float(cell.replace(",", ".").lower().replace("d", "e"))
        return math.nan if _MISSING.fullmatch(cell) else None


def is_number(cell: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return bool(_ANY_NUMBER.fullmatch(_tidy(cell)))


def find_separator(lines: list[str], decimal: str | None) -> str:
    """The separator that leaves the most characters inside numbers."""
    scores = {}
    for separator in SEPARATORS:
        by_layout: Counter[tuple[bool, ...]] = Counter()
        for line in lines:
            if separator == " " or separator in line:
                cells = Dialect(separator).split(line)
                layout = tuple(map(is_number, cells))
                by_layout[layout] += sum(len(c.strip()) for c, ok in zip(cells, layout, strict=True) if ok)
        # Prose has spaces too, so they are credited with one layout of row only.
        scores[separator] = max(by_layout.values(), default=0) if separator == " " else by_layout.total()
    rare = max("\t;|", key=scores.__getitem__)
    if scores[rare] and scores[rare] >= max(scores[","], scores[" "]) / 2:
        return " " if rare == "\t" and _aligned_with_tabs(lines) else rare
    numeric = [line.strip() for line in lines if re.match(r"\s*[+-]?[\d.]+(?:[,\s]|$)", line)]
    if decimal != "." and (telling := _two_uses_of_commas(numeric)):
        raise InputError(
            f"in {quoted(telling)}, commas seem to mark both decimals and columns. Put semicolons or "
            "tabs between the columns, or give --decimal point if each of these numbers is whole."
        )
    if scores[","] and all(re.fullmatch(r"[+-]?\d+(?:,\d{3}){2,}", line) for line in numeric):
        return ","
    pairs = [pair for line in numeric if (pair := _INTEGER_PAIR.fullmatch(line))]
    if pairs and len(pairs) > len(numeric) / 2:
        return "," if _two_columns(lines, pairs, decimal) else " "
    return "," if scores[","] >= max(scores[" "], 1) else " "


def find_decimal(rows: list[list[str]], separator: str, given: str | None) -> str:
    """The decimal mark, from the cells that can be read in only one way, unless it is `given`."""
    sure, ambiguous = {}, {}
    cells = [cell for row in rows for cell in map(_tidy, row) if is_number(cell)]
    for cell in cells:
        if marks := re.findall("[.,]", cell):
            other = "," if marks[-1] == "." else "."
            if not _GROUPED[other].fullmatch(cell):
                sure[marks[-1]] = cell
            elif len(marks) > 1:
                sure[other] = cell
            else:
                ambiguous[marks[-1]] = cell
    if given:
        other = "," if given == "." else "."
        if other in sure and other in ambiguous:
            raise InputError(
                f"{quoted(sure[other])} has the other decimal mark than --decimal says, so "
                f"{quoted(ambiguous[other])} could be read in two ways. Correct the option, or the file."
            )
        return given
    if len(sure) == 1:
        return next(iter(sure))
    # Beside a bare 987, 1.024 may well be a thousand. So it may in a file that uses both marks for decimals.
    suspects = [mark for mark in ambiguous if sure or len(ambiguous) > 1 or _mixes_hundreds(rows, mark)]
    if separator == ";" and list(ambiguous) == [","] and not suspects:
        return ","
    # Between commas, nobody parts thousands with a point.
    if suspect := ambiguous.get(",") or (separator != "," and suspects and ambiguous["."]):
        raise InputError(
            f"the mark in {quoted(suspect)} could part thousands or decimals. "
            "Say which is the decimal mark: --decimal comma or --decimal point."
        )
    return "."


def _tidy(cell: str) -> str:
    if not cell.isascii():
        cell = normalize("NFKC", cell).translate(_TYPOGRAPHY)
    return cell.strip().strip("'\u200b")


def _mixes_hundreds(rows: list[list[str]], mark: str) -> bool:
    columns = [[c.strip() for c in column if is_number(c)] for column in zip(*rows, strict=False)]
    return any(
        any(re.fullmatch(r"-?\d{1,3}", c) for c in column)
        and all(re.fullmatch(rf"-?\d{{1,3}}([{mark}]\d{{3}})?", c) for c in column)
        and any(mark in c for c in column)
        for column in columns
    )


def _two_uses_of_commas(lines: list[str]) -> str | None:
    """A line that gives away pairs of whole numbers as decimals: '1,5, 2,5', or '1,05,2,50'."""
    if not all(_PAIRS.fullmatch(line) for line in lines):
        return None
    telling = (line for line in lines if ", " in line or re.search(r"(^|,)-0,", line) or _padded(line, 1))
    return None if any(_padded(line, 0) for line in lines) else next(telling, None)


def _padded(line: str, parity: int) -> bool:
    return any(re.match(r"0\d", cell) for cell in line.split(",")[parity::2])


def _aligned_with_tabs(lines: list[str]) -> bool:
    """Whether tabs only pad: the rows hold as many numbers, between differing numbers of tabs."""
    rows = [line.rstrip() for line in lines if all(map(is_number, line.split()))]
    return len({len(row.split()) for row in rows}) == 1 and len({row.count("\t") for row in rows}) > 1


def _two_columns(lines: list[str], pairs: list[re.Match[str]], decimal: str | None) -> bool:
    """Whether lines such as '12,5' are two whole numbers, and not one with a decimal comma."""
    if decimal:
        return decimal == "."
    if any(re.match(r"0\d", pair[2]) or pair[1] == "-0" for pair in pairs):
        return False
    above = lines[: [line.strip() for line in lines].index(pairs[0][0])]
    if above and above[-1].count(",") == 1:
        return True
    firsts = [int(pair[1]) for pair in pairs]
    if len(set(firsts)) > len(firsts) / 2 and sorted(firsts) in (firsts, firsts[::-1]):
        return True
    raise InputError(
        f"{quoted(pairs[0][0])} could be two columns, or one number with a decimal comma. "
        "Say which is the decimal mark: --decimal point or --decimal comma."
    )
