"""JSON and JSON lines, as named arrays."""

import json
import re
from collections import Counter
from collections.abc import Iterator
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any

from qtwin_support.errors import InputError, quoted
from qtwin_support.files import decoded
from qtwin_support.memory import check_fits
from qtwin_support.readers.dialect import is_number
from qtwin_support.readers.packed import content_text, signature
from qtwin_support.readers.stored import MAX_DEPTH, Stored, members, too_deep

MAX_BYTES = 200_000_000

_HEAD_BYTES = 2**16
_OPENING = re.compile(r"""\s*(?:\{\s*["'}]|\[\s*(?:[\[{"\]]|(?:[-\d][\d.eE+-]*|null|NaN)\s*,))""")
# No line of JSON can open with these marks, not even inside a string.
_COMMENT = re.compile(r"(?m)^[ \t]*(?:#|//|```).*")
_NEXT_VALUE = re.compile(r"[^\s,]")


def is_json(path: Path) -> bool:
    """Whether a file opens as JSON does, and is not a table below some settings in JSON."""
    try:
        head = _COMMENT.sub("", decoded(signature(path, _HEAD_BYTES), path)).strip()
    except InputError:
        return False
    if not _OPENING.match(head):
        return False
    first, _, rest = head.partition("\n")
    with suppress(ValueError, RecursionError):
        first, rest = "}", head[json.JSONDecoder().raw_decode(head)[1] :]
    return not (first.rstrip().endswith("}") and re.match(r"\s*[^\s,{\[\]]", rest))


def json_arrays(path: Path, stack: ExitStack) -> Iterator[Stored]:
    documents = _documents(_COMMENT.sub("", content_text(path, MAX_BYTES)))
    root = documents[0] if len(documents) == 1 else documents
    logged = len(documents) > 2 and all(isinstance(line, dict) for line in documents)
    if logged and not documents[0].keys() & documents[1].keys():
        # A logger's first line may hold its settings.
        root = documents[0] | {"records": documents[1:]}
    if isinstance(root, dict) and "sweep_axes" in root and isinstance(root.get("sweep"), dict):
        # Our own results list the swept parameters apart.
        root = root.pop("sweep") | root
    if isinstance(root, dict) and len(root) > 1 and all(map(is_number, root)):
        root = root if isinstance(next(iter(root.values())), dict) else {"x": [*root], "y": [*root.values()]}
    yield from members("", "", _untabled(root, 0), {})


def _documents(text: str) -> list[Any]:
    """The one value of a JSON file, or one for each line."""
    # Python keeps an object for each number, list and record.
    size = 2 * len(text) + 60 * text.count(",") + 100 * text.count("[") + 300 * text.count("{")
    check_fits(size, "this JSON file", "Split it, or save it as arrays.")
    decoder, found, end = json.JSONDecoder(parse_int=_whole, object_pairs_hook=_object), [], 0
    try:
        while start := _NEXT_VALUE.search(text, end):
            value, end = decoder.raw_decode(text, start.start())
            found.append(value)
    except RecursionError:
        raise too_deep() from None
    except json.JSONDecodeError as error:
        fault = "is not valid JSON" if text.rstrip().endswith(("]", "}")) else "may be cut short,"
        raise InputError(
            f"{fault} at line {error.lineno}, column {error.colno} ({error.msg}). Mend it, or save it again."
        ) from None
    return found


def _whole(digits: str) -> int | float:
    return int(digits) if len(digits) < 16 else float(digits)


def _object(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    if len(found := dict(pairs)) < len(pairs):
        name = Counter(name for name, _ in pairs).most_common(1)[0][0]
        raise InputError(f"gives {quoted(name)} twice in one object. Rename or remove one.")
    return found


def _untabled(value: Any, depth: int) -> Any:
    """With rows under their headings as columns, and pandas's numbered rows as lists."""
    if depth > MAX_DEPTH:
        raise too_deep()
    if isinstance(value, list):
        if not (value and isinstance(value[0], list)):
            return value
        # NumPy would take lists in lists for one array, however deep.
        _untabled(value[0], depth + 1)
        return _columns(value[0], value[1:]) or value
    if not isinstance(value, dict):
        return value
    if len(value) > 1 and all(map(str.isdecimal, value)):
        return list(value.values())
    if columns := _columns(value.get("columns"), value.get("data")):
        # pandas saves its index there too, which is the abscissa unless it counts the rows.
        index = value.pop("index", None)
        counted = not isinstance(index, list) or index == list(range(len(index)))
        rest = {name: item for name, item in value.items() if name not in ("columns", "data")}
        value = ({} if counted else {"index": index}) | rest | columns
    return {name: _untabled(item, depth + 1) for name, item in value.items()}


def _columns(headings: Any, rows: Any) -> dict[str, list[Any]] | None:
    if not (isinstance(headings, list) and isinstance(rows, list) and headings and rows):
        return None
    if not all(isinstance(name, str) and not is_number(name) for name in headings):
        return None
    if not all(isinstance(row, list) and len(row) == len(headings) for row in rows):
        return None
    return _object(list(zip(headings, map(list, zip(*rows, strict=True)), strict=True)))
