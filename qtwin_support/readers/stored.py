"""An array in a file, and the arrays among the nested lists and fields of JSON and MATLAB."""

import math
import re
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtwin_support.errors import InputError, quoted
from qtwin_support.memory import check_fits
from qtwin_support.readers.dialect import Dialect
from qtwin_support.readers.headings import name_and_unit

MAX_ARRAYS = 10_000
MAX_DEPTH = 16

_UNIT_KEYS = ("units", "unit", "unit_string", "ni_unitdescription")
_VALUE_KEYS = ("data", "values", "value")
_ISO_TIME = re.compile(r"\d{4}-\d\d-\d\d([T ]\d\d:.*)?")
# A list in a record is one reading, such as a vector, if it is this short. A longer one is a curve.
_LONGEST_READING = 4


@dataclass(frozen=True, eq=False)
class Stored:
    """An array in a file. Dots in `name` part groups or structs. `clock` is a waveform's start and step."""

    name: str
    shape: tuple[int, ...]
    dtype: np.dtype
    load: Callable[[], np.ndarray]
    unit: str | None = None
    clock: tuple[float, float, str] | None = None
    parent: str | None = None
    """The group, where the array's own name may hold dots."""

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def sides(self) -> tuple[int, ...]:
        """The shape without its axes of length 1, which MATLAB gives to every vector."""
        return tuple(n for n in self.shape if n != 1)

    @property
    def leaf(self) -> str:
        """The name within its group."""
        return self.name.removeprefix(f"{self.group}.")

    @property
    def label(self) -> tuple[str, str | None]:
        """The leaf without any unit; and the unit, from an attribute or else from the leaf."""
        name, unit = name_and_unit(self.leaf)
        return name, self.unit or (unit if unit != name else None)

    @property
    def group(self) -> str:
        if self.parent is not None:
            return self.parent
        # The dots in 'signal (a.u.)' part nothing.
        return self.name.partition("(")[0].partition("[")[0].rpartition(".")[0]


def dotted(name: str) -> str:
    """A name as it is compared. A slash may part groups as a dot does, or belong to a name."""
    return name.strip("/").replace("/", ".")


def unit_of(attributes: Mapping[Any, Any]) -> str | None:
    named = {str(key).lower(): key for key in attributes}
    texts = (text_of(attributes[named[key]]) for key in _UNIT_KEYS if key in named)
    return next(filter(None, texts), "").partition(" since ")[0].strip() or None


def text_of(value: Any) -> str:
    value = np.ravel(value)[0] if np.size(value) == 1 else value
    return value.decode(errors="replace") if isinstance(value, bytes) else str(value)


def held(group: str, key: str, value: Any, unit: str | None = None) -> Stored:
    array = np.asarray(value)
    return Stored(_joined(group, key), array.shape, array.dtype, lambda: array, unit, parent=group)


def attributes_of(owner: str, attributes: Mapping[Any, Any]) -> Iterator[Stored]:
    for key, value in attributes.items():
        if isinstance(value, str | bytes | int | float | np.generic) or getattr(value, "size", 0) == 1:
            yield held(owner, str(key), value)


def too_many() -> InputError:
    return InputError(f"is past the limit of {MAX_ARRAYS:,} arrays. Save the data alone.")


def too_deep() -> InputError:
    return InputError(f"is nested more than {MAX_DEPTH} deep. Save the data alone.")


def members(group: str, key: str, value: Any, units: Mapping[str, Any], depth: int = 0) -> Iterator[Stored]:
    """The arrays in `value`, which is called `key` in `group`. `units` are those stated for names.

    A list of numbers is an array, and a list of records gives an array for each field. The items of any
    other list are numbered from 1.
    """
    if depth > MAX_DEPTH:
        raise too_deep()
    name, unit = _joined(group, key), units.get(key) if isinstance(units.get(key), str) else None
    if type(value) is np.ndarray and value.dtype == object:
        value = list(value.ravel())
    if isinstance(value, Stored):
        yield Stored(name, value.shape, value.dtype, value.load, unit, parent=group)
    elif isinstance(value, dict):
        yield from _fields(group, key, value, units, depth)
    elif not isinstance(value, list):
        if np.asarray(value).dtype.kind in "fiubcU":
            yield held(group, key or "array", value, unit)
    elif columns := _record_columns(value, depth):
        for field, column in columns.items():
            yield from members(name, field, column, units, depth + 1)
    elif (array := _as_array(value)) is not None:
        yield held(group, key or "array", array, unit)
    else:
        for number, item in enumerate(value, 1):
            yield from members(name, str(number), item, units, depth + 1)


def _joined(group: str, key: str) -> str:
    return f"{group}.{key}" if group and key else group or key


def _fields(
    group: str, key: str, fields: dict[str, Any], units: Mapping[str, Any], depth: int
) -> Iterator[Stored]:
    """The arrays in a struct. Units may stand in `units`, in `NAME_unit`, or in `unit` beside `values`."""
    stated = dict(units)
    for field, item in fields.items():
        if field.lower() in _UNIT_KEYS and isinstance(item, dict):
            stated |= item
        elif found := re.fullmatch(r"(?i)(.+?)[ _]?units?", field):
            stated[found[1]] = item
    notes = fields | (fields["attrs"] if isinstance(fields.get("attrs"), dict) else {})
    unit = unit_of({field: item for field, item in notes.items() if isinstance(item, str)})
    arrays = [field for field, item in fields.items() if _length(item) > 1 and not isinstance(item, dict)]
    if len(arrays) == 1 and unit:
        stated[arrays[0]] = unit
    # xarray lists the dimensions beside the data.
    wrapped = key and (unit or "dims" in fields) and [field for field in arrays if field in _VALUE_KEYS]
    for field, item in fields.items():
        if wrapped and field == wrapped[0]:
            yield from members(group, key, item, {key: unit}, depth + 1)
        else:
            yield from members(_joined(group, key), field, item, stated, depth + 1)


def _length(value: Any) -> int:
    return len(value) if isinstance(value, list) else getattr(value, "size", 1)


def _record_columns(records: list[Any], depth: int) -> dict[str, list[Any]]:
    """A list for each field, with None where a record lacks it. Records that hold curves give none."""
    if len(records) < 2 or not all(isinstance(record, dict) for record in records):
        return {}
    if depth > MAX_DEPTH:
        raise too_deep()
    fields = dict.fromkeys(field for record in records for field in record)
    if len(fields) > MAX_ARRAYS:
        raise too_many()
    check_fits(16 * len(fields) * len(records), f"a table of {len(records):,} records", "Split the file.")
    columns: dict[str, list[Any]] = {}
    for field in fields:
        column = [record.get(field) for record in records]
        kinds = set(map(type, column)) - {type(None)}
        if kinds - {float, int, str, bool, dict} and max(map(_length, column)) > _LONGEST_READING:
            return {}
        if kinds == {dict} and any(column):
            if not (inner := _record_columns([item or {} for item in column], depth + 1)):
                return {}
            columns |= {f"{field}.{name}": values for name, values in inner.items()}
        else:
            columns[field] = column
    return columns


def _as_array(items: list[Any]) -> np.ndarray | None:
    """Numbers, even in quotes and with gaps, as floats; times as such; other words as text."""
    kinds = set(map(type, items))
    # The vectors in a MATLAB cell stay apart, whatever their lengths.
    if kinds & {dict, np.ndarray, Stored} or kinds <= {type(None)}:
        return None
    if kinds == {list, type(None)}:
        blank = [None] * len(next(item for item in items if item is not None))
        check_fits(16 * len(blank) * len(items), f"a table of {len(items):,} rows", "Split the file.")
        items = [blank if item is None else item for item in items]
    with suppress(TypeError, ValueError, OverflowError):
        return np.array([None if item == "" else item for item in items] if str in kinds else items, float)
    if kinds - {str, float, int, bool, type(None)}:
        return None
    words = [item for item in items if isinstance(item, str) and item]
    if _ISO_TIME.fullmatch(words[0]):
        import pandas as pd

        with suppress(ValueError, TypeError):
            return pd.to_datetime(items, format="ISO8601", utc=True).tz_localize(None).to_numpy()
    numbers = _among_words(items)
    return np.array([str(item)[:100] for item in items]) if numbers is None else numbers


def _among_words(items: list[Any]) -> np.ndarray | None:
    """The numbers of a list that is mostly numbers. Its words must say that a value is missing."""
    numbers = [Dialect("\t").number(item) if isinstance(item, str) else item for item in items]
    spoilt = [item for item, number in zip(items, numbers, strict=True) if item and number is None]
    if len(spoilt) > len(items) / 10 or any("," in item for item in items if isinstance(item, str)):
        return None
    if spoilt:
        raise InputError(f"{quoted(spoilt[0])} stands in a list of numbers. Correct it, or write null.")
    return np.array(numbers, float)
