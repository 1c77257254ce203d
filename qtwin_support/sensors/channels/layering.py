"""Laying a change over an inherited noise channel, before either has been checked."""

from collections.abc import Mapping
from typing import Any

from qtwin_support.errors import InputError, quoted

# What a later key takes the place of.
_REPLACES = {"asd": "psd", "psd": "asd"}
_COLUMNS, _UNITS, _OF_FILE = (
    ("frequency", "density"),
    ("frequency_unit", "unit"),
    ("file", "sheet", "decimal"),
)


def changed_channel(base: Any, change: Any) -> Any:
    """The channel with some keys changed. A new `kind` has no use for the old one's, and replaces it.

    >>> changed_channel([{"kind": "white", "psd": 4}, {"kind": "white", "psd": 9}], {"2": {"asd": 1}})
    {'kind': 'sum', 'parts': [{'kind': 'white', 'psd': 4}, {'kind': 'white', 'asd': 1}]}
    """
    if not _amends(change) or not isinstance(base, Mapping | list | tuple):
        return change
    whole = dict(base) if isinstance(base, Mapping) else {"kind": "sum", "parts": base}
    if str(whole.get("kind")).lower() != "sum":
        scale = {"scale": whole.pop("scale")} if "scale" in whole else {}
        whole = {"kind": "sum", "parts": [whole], **scale}
    own = {}
    for written, setting in change.items():
        key, _, rest = str(written).partition(".")
        if key.isdecimal():
            whole["parts"] = _with_part(whole.get("parts"), key, {rest: setting} if rest else setting)
        elif written in ("scale", "parts"):
            whole[key] = setting
        else:
            own[written] = setting
    if own:
        if isinstance(parts := whole.get("parts"), list | tuple) and len(parts) > 1:
            name = next(iter(own))
            raise InputError(f"is a sum of {len(parts)} spectra. Say which has {name}, as in 1.{name}.")
        whole["parts"] = _with_part(parts, "1", own)
    return whole


def _amends(change: Any) -> bool:
    return isinstance(change, Mapping) and bool(change) and "kind" not in change


def _with_part(parts: Any, number: str, change: Any) -> list[Any]:
    """The parts with one changed, or with a whole spectrum added after the last."""
    parts = list(parts) if isinstance(parts, list | tuple) else []
    if number == str(len(parts) + 1) and not _amends(change):
        return [*parts, change]
    if number not in map(str, range(1, len(parts) + 1)):
        raise InputError(f"has no part {quoted(number)}. Its parts are numbered from 1 to {len(parts)}.")
    parts[int(number) - 1] = _changed_spectrum(parts[int(number) - 1], change)
    return parts


def _changed_spectrum(base: Any, change: Any) -> Any:
    if not (_amends(change) and isinstance(base, Mapping)):
        return change
    replaced = {_REPLACES[key] for key in change if key in _REPLACES}
    # A table's numbers come from a file or from two lists, and each has its own units.
    if "file" in change and "file" not in base:
        replaced |= {*_COLUMNS, *_UNITS}
    elif "file" in base and any(not isinstance(change.get(key, ""), str | int) for key in _COLUMNS):
        replaced |= {*_COLUMNS, *_OF_FILE}
    return {key: x for key, x in base.items() if key not in replaced} | dict(change)
