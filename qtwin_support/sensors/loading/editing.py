"""Changing a few parameters of a device file, and leaving every other character as it was."""

import re
import warnings
from collections.abc import Mapping
from pathlib import Path
from typing import Any, NamedTuple

from qtwin_support.errors import InputError
from qtwin_support.files import read_bytes, read_text
from qtwin_support.sensors.loading.build import PRESETS
from qtwin_support.sensors.loading.device_file import MAX_BYTES, read_device_file
from qtwin_support.sensors.settings import parameter_name

_ENTRY = re.compile(r"""([ \t]*)["']?([A-Za-z][\w* -]*?)["']?[ \t]*:[ \t]*(.*?)((?:[ \t]*(?<=\s)#.*)?\s*)""")
_INLINE_ITEM = re.compile(r"(?:^|(?<=[{,]))\s*([\w* -]+?)\s*:\s*((?:[^,{}]|,(?=\d))*[^\s,{}])(\s*,)?")
# A word on where a value came from, which is not true of the value that replaces it.
_ORIGIN = re.compile(r"(\s*)(# (?:sourced|illustrative|inferred)(:.*?)?)\s*")


class Edit(NamedTuple):
    """A parameter's text, and that of its entry under `uncertainty`. None takes either away."""

    value: str | None
    error: str | None


def edit_into(scratch: Path, path: Path, edits: Mapping[str, Edit]) -> None:
    """Write the file at `path` to `scratch` with these edits, and check that nothing else has changed."""
    # The edited copy is read from the resolved folder, and the tables' paths in the two must agree.
    before = read_device_file(path.resolve())
    errors = before.get("uncertainty") or {}
    content = read_bytes(path, MAX_BYTES)
    # Undecoded bytes pass through unchanged, so comments survive in any eight-bit encoding.
    text = read_text(path, MAX_BYTES) if b"\0" in content else content.decode(errors="surrogateescape")
    mark = "\ufeff" if text.startswith("\ufeff") else ""
    newline = next((end for end in ("\r\n", "\n", "\r") if end in text), "\n")
    lines = text.removeprefix(mark).removesuffix(newline).split(newline)
    indent = next((entry[1] for line in lines if (entry := _ENTRY.fullmatch(line))), "")
    for name, edit in edits.items():
        _set(lines, range(len(lines)), indent, name, edit.value)
    for name, edit in edits.items():
        _set_error(lines, indent, name, edit.error)
    scratch.write_bytes((mark + newline.join(lines) + newline).encode(errors="surrogateescape"))

    values = _edited(before, {name: edit.value for name, edit in edits.items()})
    spreads = isinstance(errors, dict) and _edited(errors, {name: edit.error for name, edit in edits.items()})
    after = _settings(scratch) or {}
    if after | {"uncertainty": after.get("uncertainty") or {}} != values | {"uncertainty": spreads}:
        wanted = ", ".join(f"'{name}: {edit.value}'" for name, edit in edits.items() if edit.value)
        inner = ", ".join(f"{name}: {edit.error}" for name, edit in edits.items() if edit.error)
        raise InputError(
            f"it is laid out in a way that cannot be edited safely. Write {wanted} and "
            f"'uncertainty: {{{inner}}}' into it."
        )


def _edited(settings: Mapping[str, Any], changes: Mapping[str, str | None]) -> dict[str, Any]:
    kept = {name: setting for name, setting in settings.items() if name not in changes}
    return kept | {name: text for name, text in changes.items() if text is not None}


def _settings(path: Path) -> dict[str, Any] | None:
    with warnings.catch_warnings(action="ignore"):
        try:
            return read_device_file(path)
        except InputError:
            return None


def _find(lines: list[str], rows: range, indent: str, name: str) -> tuple[int, re.Match[str]] | None:
    entries = ((row, entry) for row in rows if (entry := _ENTRY.fullmatch(lines[row])))
    return next(((row, e) for row, e in entries if e[1] == indent and parameter_name(e[2]) == name), None)


def _set(lines: list[str], rows: range, indent: str, name: str, value: str | None) -> None:
    if found := _find(lines, rows, indent, name):
        row, entry = found
        removed = f"{indent}# {lines[row].lstrip()}"
        comment = _after_fit(entry[4], entry[3])
        lines[row] = removed if value is None else f"{indent}{name}: {value}{comment}"
    elif value is not None:
        lines.insert(rows.stop, f"{indent}{name}: {value}")


def _after_fit(comment: str, old: str) -> str:
    """A preset's note of origin gives way. A user's own stays, beside the value that it speaks of."""
    if not (origin := _ORIGIN.fullmatch(comment)):
        return comment
    space, note, detail = origin.groups()
    presets = (line for path in PRESETS.values() for line in path.read_text(encoding="utf-8").splitlines())
    if not detail or any(line.rstrip().endswith(note) for line in presets):
        return f"{space}# fitted"
    return f"{space}# fitted, in place of {old}  {note}"


def _set_error(lines: list[str], indent: str, name: str, error: str | None) -> None:
    found = _find(lines, range(len(lines)), indent, "uncertainty")
    if found is None or found[1][3] in ("{}", "~", "null"):
        if error is not None:
            _set(lines, range(len(lines)), indent, "uncertainty", f"{{{name}: {error}}}")
        return
    row, entry = found
    if entry[3].startswith("{"):
        _set_inline(lines, row, name, error)
        return
    inner, stop = indent + "  ", row + 1
    for i in range(row + 1, len(lines)):
        if child := _ENTRY.fullmatch(lines[i]):
            if len(child[1]) <= len(indent):
                break
            inner, stop = child[1], i + 1
    _set(lines, range(row + 1, stop), inner, name, error)
    if error is None and not any(_ENTRY.fullmatch(line) for line in lines[row + 1 : stop]):
        _set(lines, range(row, row + 1), indent, "uncertainty", "{}")


def _set_inline(lines: list[str], row: int, name: str, text: str | None) -> None:
    """Set an item of the mapping in braces that opens on this row."""
    last = next((i for i in range(row, len(lines)) if "}" in lines[i].partition(" #")[0]), row)
    for i in range(row, last + 1):
        for item in _INLINE_ITEM.finditer(lines[i].partition(" #")[0]):
            if parameter_name(item[1]) == name:
                start, end = (item.start(1), item.end()) if text is None else item.span(2)
                lines[i] = lines[i][:start] + (text or "") + lines[i][end:]
                return
    if text is not None:
        lines[row] = lines[row].replace("{", f"{{{name}: {text}, ", 1)
