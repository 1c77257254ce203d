"""The names and units of columns, from the lines above a table."""

import re

from qtwin_support.errors import InputError, quoted
from qtwin_support.readers.dialect import Dialect, is_number
from qtwin_support.readers.grid import COMMENT

# Outside brackets, only these count as units. One letter alone must be in its proper case.
_UNIT = re.compile(
    r"[smTGWKV%]|(?i:[fpnuµμmk](?:s|sec|m|T|W|V|K)|cm|sec|seconds?|volts?|[kMG]?Hz|[kMG]?Pa|[kM]?cps|dB[mc]?|dBc/Hz"
    r"|eV|ppm|percent|deg|rad|(?:nano|micro|milli)(?:seconds?|met(?:er|re)s?|watts?)|[kM]?W/cm\^?[2²]"
    r"|gauss|tesla)|[pnuµm]A|[uµmk]G"
)
_QUANTITY = re.compile(rf"(?<![\w.,-])-?\d[\d.,]*(?:e[+-]?\d+)? ({_UNIT.pattern})(?!\w)")
# 'x 1000' may say what was done to the numbers, or what is still to be done.
_FACTOR = re.compile(r"[\s)\]]([x×*] ?1(?:0+|0?e[+-]?\d+|0\^[+-]?\d+))(?![\w.^])", re.I)
_BRACKETS = re.compile(r"[\s_]*(?:\(((?:[^()]|\([^()]*\))*)\)|\[([^\]]*)\])")
_SETTING = re.compile(r"[#%/!\s]*([^:=\t,;]{1,80})[:=\t,;](.*)")
_SUFFIX = re.compile(r"\s+in\s+|\s*[/,]\s*|[\s_]+", re.I)
_WORD_WITH_UNIT = re.compile(
    r'"[^"]*"|[^\s(\[]+(?:\s*\([^)]*\)+|\s*\[[^\]]*\]|\s+/\s+\S+)?(?: - \w+ \d+)?|\S+'
)
_REMARK_LABEL = re.compile(r"(?i)[\w -]{0,30}(?:setting|param|config|set-?up|note|option|condition)\w*:")
_SWEPT = re.compile(
    r"(?i)(?<![^\W\d_])(?:[tfxτλνω]|wl|taus?|delays?|waits?|durations?|lengths?|\w*(?:times?|zeit)|temps"
    r"|timestamps?|seconds?|elapsed|\w*freq\w*|fréq\w*|offset|detuning|wave\w+|wellenl\w+|lambda|energy"
    r"|shift|power|leistung|intensity|pos\w*)(?![^\W\d_])"
)
_SET = re.compile(
    r"(?i)=|const|integrat|dwell|averag|settl|dead|exposure|acquisition|sampl|cut-?off|range|gain|sensitivity"
    r"|step|start|stop|span|cent(?:er|re)|modulation|reference|filter|total"
)
_WIDE = str.maketrans("（）［］\u03bc", "()[]µ")
_MAX_HEADING = 200
_LINES_ABOVE = 12
_VALUES = ("auto", "manual", "default", "true", "false", "yes", "no", "on", "off", "none")


def name_and_unit(heading: str) -> tuple[str, str | None]:
    """Part a heading into its name and its unit.

    >>> [name_and_unit(h) for h in ("Zeit (µs)", "S0_-Y_pT", "t / ns", "sensor_a")]
    [('Zeit', 'µs'), ('S0_-Y', 'pT'), ('t', 'ns'), ('sensor_a', None)]
    >>> name_and_unit("Time (ns) - Plot 0")
    ('Time - Plot 0', 'ns')
    """
    heading = " ".join(heading.translate(_WIDE).split())[:_MAX_HEADING]
    if found := _bracketed_unit(heading):
        name = heading[: found.start()] + heading[found.end() :]
        unit = (found[1] or found[2] or "").strip()
        if unit and (factor := _FACTOR.search(name)):
            name, unit = name.replace(factor[1], ""), f"{unit} {factor[1]}"
        return name.strip() or heading, unit or None
    for gap in _SUFFIX.finditer(heading):
        name, unit = heading[: gap.start()], heading[gap.end() :]
        # 'counts/s' is a rate, and no time.
        if name and _UNIT.fullmatch(unit) and not (gap[0] == "/" and re.search(r"(?i)c(ou)?n?ts$", name)):
            return name, unit
    return heading, heading if len(heading) > 1 and _UNIT.fullmatch(heading) else None


def _bracketed_unit(heading: str) -> re.Match[str] | None:
    """The last brackets that hold a known unit; or else those that end the heading, or precede a dash."""
    known, placed = None, None
    for found in _BRACKETS.finditer(heading):
        rest = heading[found.end() :]
        if _UNIT.fullmatch((found[1] or found[2] or "").strip()) and not re.match(r" ?[:=/^*]", rest):
            known = found
        elif not rest or (rest.startswith(" - ") and not placed):
            placed = found
    # In 'noise (1 Hz) (T/sqrt(Hz))' or 'B (T) (nT/sqrt(Hz))', the last word is the unit's.
    return placed if placed and (not known or "/" in placed[0]) else known


def is_unit(text: str) -> bool:
    """Whether a word is one of the units that headings commonly hold."""
    return bool(_UNIT.fullmatch(text))


def stated_unit(text: str) -> str | None:
    """The unit of a value that the text states, unless brackets give the text a unit of its own.

    >>> stated_unit("pi pulse 48 ns"), stated_unit("tau ns"), stated_unit("tau at 5 mW (ns)")
    ('ns', None, None)
    """
    found = _QUANTITY.search(text)
    return found[1] if found and not _bracketed_unit(text) else None


def is_remark(cells: list[str]) -> bool:
    """Whether a row opens with a value, as 'pi pulse 48 ns, no reference' does. 'Sensor 1 pT' does not."""
    unit = stated_unit(cells[0])
    return unit is not None and not unit.endswith(("T", "V"))


def find_settings(preamble: list[str]) -> dict[str, str]:
    """The lines such as 'name: value', 'name=value' or 'name,value', under lower-case names."""
    matches = filter(None, map(_SETTING.fullmatch, preamble))
    return {found[1].strip().lower(): found[2].strip(" \t,;") for found in matches}


def is_setting(cells: list[str]) -> bool:
    """Whether a row is a name and one value, as 'Gate [us],1.5' and 'Gate [us],auto' are."""
    filled = [cell for cell in cells if cell]
    return len(filled) == 2 and not is_number(filled[0]) and _is_value(filled[1])


def _is_value(cell: str) -> bool:
    number, _, unit = cell.partition(" ")
    return is_number(cell) or cell.lower() in _VALUES or (is_number(number) and bool(_UNIT.fullmatch(unit)))


def find_headings(preamble: list[str], dialect: Dialect, width: int) -> list[str]:
    """The headings of `width` columns, or none. A row of units joins the row of names above it."""
    lines = [(line, cells) for line in preamble[-_LINES_ABOVE:] if (cells := _split(line, dialect, width))]
    lines = [(line, cells) for line, cells in lines if not is_remark(cells)]
    # A comment that only looks like headings gives way to any that name what was swept.
    if any(_names_abscissa(cells) for _, cells in lines if not is_setting(cells)):
        lines = [(line, cells) for line, cells in lines if not (COMMENT.match(line) and is_doubtful(cells))]
    # An oscilloscope heads its channel with a digit, as in 'time (s),1'. Any other number is a setting.
    alone = len(lines) == 1 or (len(lines) > 1 and _are_units(lines[-1][1], lines[-2][1][:1]))
    rows: list[list[str]] = []
    plain: list[list[str]] = []
    listed = 0
    for line, cells in lines:
        commented = COMMENT.match(line)
        listed += not commented
        if not is_setting(cells) or (alone and cells[1] in list("01234")):
            rows.append(cells)
            plain += [] if commented else [cells]
        elif not commented:
            # Whatever stands above a setting belongs to the list of settings.
            rows, plain = [], []
    # Below plain headings a comment is a remark. It is the headings only if it looks more like them.
    if plain and not (rows[-1] is not plain[-1] and _displaces(rows[-1], plain[-1], listed > 1)):
        rows = plain
    # Origin writes a row of comments below its row of units.
    if len(rows) > 2 and _are_units(rows[-2], rows[-3][:1]) and _UNIT.fullmatch(rows[-2][0]):
        rows = rows if any(name_and_unit(cell)[1] for cell in rows[-1][:1]) else rows[:-1]
    if len(rows) > 1 and len(rows[-1]) <= len(rows[-2]) and _are_units(rows[-1], rows[-2][:1]):
        units = [unit.strip("()[]") for unit in rows[-1]] + [""] * len(rows[-2])
        return [_with_unit(name, unit) for name, unit in zip(rows[-2], units, strict=False)]
    return rows[-1] if rows else []


def is_doubtful(cells: list[str]) -> bool:
    """Whether a comment could as well list settings: it has units, and names nothing that is swept.

    >>> is_doubtful(["tc (ms)", "range (mV)"]), is_doubtful(["t (ms)", "signal (mV)"])
    (True, False)
    """
    named = [(name, unit) for name, unit in map(name_and_unit, cells) if unit and name != unit]
    if len(cells) == 1:
        return any(_SET.search(name) for name, _ in named)
    units_alone = _are_units(cells, []) and all(
        cell[:1] in "([" or not name_and_unit(cell)[1] for cell in cells
    )
    return any(is_unit(unit) for _, unit in named) and not units_alone and not _names_abscissa(cells)


def _names_abscissa(cells: list[str]) -> bool:
    return any(_SWEPT.search(name) and not _SET.search(name) for name, _ in map(name_and_unit, cells))


def _displaces(comment: list[str], plain: list[str], in_a_list: bool) -> bool:
    """Whether a comment is the headings: it has a unit, or the row above has none and is one of a list."""
    # Brackets in a remark, as in 'second run (bad), keep', are no unit.
    commented = any(_UNIT.fullmatch(name_and_unit(cell)[1] or "") for cell in comment[:1])
    above = any(name_and_unit(cell)[1] for cell in plain)
    return commented or (in_a_list and not above)


def _with_unit(heading: str, unit: str) -> str:
    """A heading may repeat the unit in the row below it, but not give that unit another prefix."""
    own = (name_and_unit(heading)[1] or "").replace("µ", "u").replace("μ", "u")
    below = unit.replace("µ", "u").replace("μ", "u")
    if not unit or own == below:
        return heading
    if _UNIT.fullmatch(own) and _UNIT.fullmatch(below) and {own, own[1:]} & {below, below[1:]} - {""}:
        raise InputError(f"the heading {quoted(heading)} stands over the unit {quoted(unit)}. Keep one unit.")
    return f"{heading} ({unit})"


def _are_units(cells: list[str], above: list[str]) -> bool:
    known = any(_UNIT.fullmatch(cell.strip("()[]")) for cell in cells)
    return known and all(len(cell) < 16 for cell in cells) and not any(map(is_number, above))


def _split(line: str, dialect: Dialect, width: int) -> list[str] | None:
    commented = COMMENT.match(line)
    text = re.sub(r"^(\s*\"?)[#%/!]+ *(?:(?i:columns?):)?", r"\1", line) if commented else line
    if commented and _REMARK_LABEL.match(text):
        return None
    if dialect.separator == " ":
        # The headings of geomagnetic observatories (IAGA-2002) end in a bar.
        text = text.rstrip().removesuffix("|")
    own = dialect.split(text)
    filled = len(own) >= width and sum(map(bool, own)) >= min(2, width)
    if filled and dialect.separator != " " and not commented:
        return [cell.strip() for cell in own]
    if width == 1:
        return [text.strip(f' "{dialect.separator}')]
    splits = [own] if dialect.separator != " " else []
    if commented or dialect.separator in " \t":
        splits += [text.split(mark) for mark in "\t,;"]
        splits += [re.split(r"\s{2,}", text.strip()), _WORD_WITH_UNIT.findall(text)]
    for cells in splits:
        cells = [cell.strip(' "') for cell in cells]
        while cells and not cells[-1]:
            cells.pop()
        if len(cells) == width:
            return cells
    return None
