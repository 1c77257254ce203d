"""The text of a device file, read into nested names and strings.

Every value stays text until its parameter reads it. YAML's own typing would take 1e-6 for a word and
1:30 for a number.
"""

import re
import textwrap
import warnings
from pathlib import Path
from typing import Any

import yaml

from qtwin_support.errors import InputError, InputWarning, naming, quoted
from qtwin_support.files import read_text
from qtwin_support.sensors.settings import parameter_name

FORMAT = 1
MAX_BYTES = 256_000
MAX_DEPTH = 12
MAX_VALUES = 20_000

_TYPOGRAPHY = str.maketrans("\u00a0\u202f：“”‘’", "  :\"\"''", "\u200b")
_TIGHT_COLON = re.compile(r"^( *[A-Za-z][\w*+-]*):(?=[^\s:])", re.M)
_DECIMAL_COMMA = re.compile(r"(: +[+-]?\d+),(?=\d)")
# A private-use character, which hides a decimal comma from YAML's own use of commas inside braces.
_HIDDEN_COMMA = "\ue000"
_NO_CHARACTER = re.compile(r"[\x00-\x08\ud800-\udfff]")
_BAD_ESCAPE = "a backslash in double quotes names no character. Put a Windows path in single quotes."


def read_device_file(path: Path) -> dict[str, Any]:
    """The settings in a file, after its format version has been checked.

    >>> read_device_file(Path(__file__).with_name("presets") / "cs-paper.yaml")["field"]
    '50 uT'
    """
    text = _without_title(read_text(path, MAX_BYTES), path)
    with naming(path):
        settings = parse_settings(text, path.parent)
    if not isinstance(settings, dict):
        raise InputError(
            f"{path}: holds no settings. Write one 'name: value' on each line; see `qtwin init`."
        )
    if (version := settings.pop("format", str(FORMAT))) != str(FORMAT):
        raise InputError(
            f"{path}: format: is {quoted(version)}, but this qtwin reads {FORMAT}. Upgrade qtwin."
        )
    return settings


def parse_settings(text: str, folder: Path | None = None) -> Any:
    """YAML as dictionaries, lists and strings. An empty value is None, and a `file` is taken from `folder`.

    >>> parse_settings("T2*: 2,5 us")
    {'t2_star': '2,5 us'}
    """
    text = textwrap.dedent(text.translate(_TYPOGRAPHY).expandtabs(4))
    text = _DECIMAL_COMMA.sub(rf"\1{_HIDDEN_COMMA}", _TIGHT_COLON.sub(r"\1: ", text))
    try:
        node = yaml.compose(text, Loader=_BoundedLoader)
    except yaml.MarkedYAMLError as error:
        marks = [mark for mark in (error.context_mark, error.problem_mark) if mark]
        line = (marks[0] if "simple key" in (error.context or "") else marks[-1]).line + 1
        raise InputError(f"line {line}: {error.problem}. Write 'name: value', and indent evenly.") from None
    except yaml.YAMLError:
        raise InputError("holds a control character. Save it as plain text, in UTF-8.") from None
    except InputError:
        raise
    except (OverflowError, ValueError):
        raise InputError(_BAD_ESCAPE) from None
    return None if node is None else _plain(node, folder)


def _without_title(text: str, path: Path) -> str:
    """Blank out a first line of prose, and say so: it might be a setting that lost its colon."""
    title = re.match(r"\s*([^\s#{%-][^:=\n]*)\n(?=.*:)", text, re.S)
    if not title:
        return text
    message = f"{path}: {quoted(title[1])} has no colon and was skipped as a title. Put a # before it."
    warnings.warn(message, InputWarning, stacklevel=2)
    return text[: title.start(1)] + text[title.end(1) :]


class _BoundedLoader(yaml.BaseLoader):
    """Refuses aliases, and too many or too deep values, as it meets them."""

    _depth = _count = 0

    def get_event(self) -> Any:
        event = super().get_event()
        self._depth += isinstance(event, yaml.CollectionStartEvent)
        self._depth -= isinstance(event, yaml.CollectionEndEvent)
        if isinstance(event, yaml.AliasEvent):
            raise InputError("YAML aliases are not supported. Repeat the value, or use `extends`.")
        if self._depth > MAX_DEPTH or self._count > MAX_VALUES:
            raise InputError(
                f"a device may hold {MAX_VALUES:,} values, nested {MAX_DEPTH} deep. This has more."
            )
        self._count += 1
        return event


def _plain(node: yaml.Node, folder: Path | None) -> Any:
    if isinstance(node, yaml.SequenceNode):
        return [_plain(item, folder) for item in node.value]
    if isinstance(node, yaml.ScalarNode):
        text = node.value.replace(_HIDDEN_COMMA, ",")
        if _NO_CHARACTER.search(text):
            raise InputError(f"line {node.start_mark.line + 1}: {_BAD_ESCAPE}")
        return None if node.style is None and text in ("", "~", "null") else text
    mapping = {}
    for key, item in node.value:
        name = parameter_name(str(_plain(key, None)))
        if name in mapping:
            raise InputError(f"line {key.start_mark.line + 1}: {quoted(name)} is given twice. Keep one.")
        x = _plain(item, folder)
        mapping[name] = (
            str(folder / x) if folder and name.split(".")[-1] == "file" and isinstance(x, str) else x
        )
    return mapping
