"""What qudi's files mean, in its old format and in that of qudi-core's `datastorage`.

The current header is a list of `name=value` lines, each value a Python repr. Nothing in it is evaluated.
"""

import re
from pathlib import Path

from qtwin_support.files import read_text
from qtwin_support.readers.headings import find_settings, name_and_unit

_CURRENT, _OLD = "---- END HEADER ----", "Saved Data from the class"
MAX_HEADER_BYTES = 10_000_000


def wrote(preamble: list[str]) -> bool:
    return any(_CURRENT in line or _OLD in line for line in preamble)


def header_beside(path: Path) -> list[str]:
    """The header of an npy file, which qudi saves in NAME_metadata.txt, as a text file would hold it."""
    sidecar = path.with_name(f"{Path(path.name.removesuffix('.gz')).stem}_metadata.txt")
    lines = read_text(sidecar, MAX_HEADER_BYTES).splitlines() if sidecar.is_file() else []
    return [f"# {line.removeprefix('# ')}" for line in lines if line.strip("# ")] if wrote(lines) else []


def below_header(preamble: list[str]) -> list[str]:
    """The lines that may hold plain headings. Those of a current header do not."""
    return preamble[max((k for k, line in enumerate(preamble, 1) if _CURRENT in line), default=0) :]


def headings(preamble: list[str], width: int) -> list[str]:
    """The headings in a current header, or none.

    A pulsed measurement heads its error column as it does its signal, and does not head the columns of
    the alternate sequence at all. They get the names that old qudi gave them.
    """
    settings = _current_settings(preamble)
    # Labels may hold HTML, for subscripts.
    listed = re.sub(r"</?\w{1,8}>", "", settings.get("column_headers", "").strip("'\""))
    names = listed.split(";;") if listed else []
    if "alternating" in settings and len(names) > 1:
        signal, unit = name_and_unit(names[1])
        labels = [signal, "Error"]
        if settings["alternating"] == "True":
            labels = [signal, f"{signal}2", "Error", "Error2"]
        return [names[0], *(f"{label} ({unit})" if unit else label for label in labels)][:width]
    if 1 < len(names) < width:
        # The raw data of an ODMR scan has one column for each sweep.
        name, unit = name_and_unit(names[-1])
        return names[:-1] + [f"{name} {k} ({unit or ''})" for k in range(1, width - len(names) + 2)]
    return names if len(names) == width else []


def pulses_in_rows(preamble: list[str]) -> bool:
    """Whether each row is a laser pulse, as in current files. An ungated trace is one column."""
    settings = _current_settings(preamble)
    ungated_trace = "number of laser pulses" in settings and settings.get("gated counting") != "True"
    return "bin width (s)" in settings and not ungated_trace


def _current_settings(preamble: list[str]) -> dict[str, str]:
    return find_settings(preamble) if any(_CURRENT in line for line in preamble) else {}
