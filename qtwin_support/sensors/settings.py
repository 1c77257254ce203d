"""From layers of settings, as files and overrides give them, to a checked device of any kind."""

import re
import unicodedata
from collections.abc import Callable, Iterator, Mapping
from contextlib import nullcontext
from typing import Any, Literal, NamedTuple, get_args, get_origin

from pydantic import ValidationError

from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.sensors.channels.channel import BOTH_DENSITIES
from qtwin_support.sensors.channels.layering import changed_channel
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.exclusive import Stage, replaced_parameters

# No setting lies deeper than noise.ambient.2.rms.
_DEEPEST = 4


class Layer(NamedTuple):
    """Settings, and the file to name in a message about them."""

    settings: Mapping[str, Any]
    origin: str = ""
    is_preset: bool = False


def parameter_name(written: str) -> str:
    """A name as the package spells it.

    >>> parameter_name("T2*"), parameter_name("Dead time")
    ('t2_star', 'dead_time')
    """
    return re.sub(r"[\s_-]+", "_", written.strip().lower().replace("*", "_star"))


def checked_device(layers: list[Layer], kind_of: Callable[[Any], type[Device]]) -> Device:
    """The device that the layers describe; later ones win. `kind_of` turns `sensor` into its class.

    >>> from qtwin_support import load
    >>> cell = load("cs-paper")
    >>> checked_device([Layer(cell.settings()), Layer({"Window": "5 ms"})], lambda _: type(cell)).window
    0.005
    """
    settings: dict[str, Any] = {}
    origins: dict[str, str] = {}
    # A preset is sound by itself, so the fault lies with the last file that was laid over it.
    last_file = next((x.origin for x in reversed(layers) if x.origin and not x.is_preset), "")
    history: list[Stage] = []
    for layer in layers:
        written = set()
        with naming(layer.origin) if layer.origin else nullcontext():
            for names, setting in _changes(layer.settings):
                for name in reversed(names):
                    setting = {name: setting}
                settings = _merged(settings, setting)
                origins[names[0]] = last_file if layer.is_preset else layer.origin
                written.add(names[0])
        history.append(Stage(settings, written, layer.origin))

    def refusal(name: str, problem: object) -> InputError:
        return InputError(": ".join(filter(None, [origins.get(name, last_file), str(problem)])))

    try:
        kind = kind_of(settings.pop("sensor", None))
    except InputError as error:
        raise refusal("sensor", error) from None
    for name in settings:
        if name not in kind.model_fields:
            raise refusal(name, unknown_name("parameter", name, [*kind.model_fields, "extends"]))
    settings |= replaced_parameters(kind, history)
    try:
        device = kind.model_validate({name: _fold_choice(kind, name, x) for name, x in settings.items()})
    except ValidationError as error:
        raise refusal(*_explain(error)) from None
    for fault in device.faults():
        if fault.applies:
            raise refusal(fault.message.partition(":")[0], f"{fault.message}.")
    return device


def _changes(settings: Mapping[str, Any]) -> list[tuple[tuple[str, ...], Any]]:
    """The path and the value of each setting of one layer. What replaces a whole comes before its details."""
    changes: dict[tuple[str, ...], Any] = {}
    for path, setting in settings.items():
        if (names := tuple(parameter_name(name) for name in path.split(".", 8))) in changes:
            raise InputError(f"{quoted('.'.join(names))} is given twice, in two spellings. Keep one.")
        changes[names] = setting
    seen: set[tuple[str, ...]] = set()
    for *owner, key in (leaf for names, x in changes.items() for leaf in _leaves(names, x)):
        if owner[:1] == ["noise"] and (*owner, {"asd": "psd", "psd": "asd"}.get(key)) in seen:
            raise InputError(f"{'.'.join(owner)}: {BOTH_DENSITIES}")
        if owner and (pair := _other_way_round(key)) != key and (*owner, pair) in seen:
            raise InputError(f"{'.'.join(owner)}: {quoted(key)} is given twice, in either order. Keep one.")
        seen.add((*owner, key))
    return sorted(changes.items(), key=lambda x: (len(x[0]), x[0][-1] != "kind", x[0][-1] != "file"))


def _leaves(path: tuple[str, ...], setting: Any) -> Iterator[tuple[str, ...]]:
    if isinstance(setting, Mapping) and len(path) < _DEEPEST:
        for key, inner in setting.items():
            yield from _leaves((*path, *str(key).split(".")), inner)
    else:
        yield path


def _merged(base: Mapping[str, Any], changes: Mapping[str, Any], owner: str = "") -> dict[str, Any]:
    merged = dict(base)
    for name, change in changes.items():
        if owner == "noise":
            name, _, rest = str(name).partition(".")
            for key in reversed(rest.split(".") if rest else []):
                change = {key: change}
            with naming(f"noise.{name}"):
                change = changed_channel(merged.get(name), change)
        # A new file has no use for the options of the old one.
        elif isinstance(change, Mapping) and change and not change.keys() & {"kind", "file"}:
            if isinstance(base.get(name), Mapping):
                change = _merged(base[name], change, name)
        elif (other := _other_way_round(name)) != name:
            merged.pop(other, None)
        merged[name] = change
    return merged


def _other_way_round(name: Any) -> Any:
    """The second spelling of a correlation: b+a for a+b."""
    return "+".join(reversed(name.split("+"))) if isinstance(name, str) else name


def _fold_choice(kind: type[Device], name: str, setting: Any) -> Any:
    """The choice that is meant, whatever its case and separators. An isotope's number may come last."""
    annotation = kind.model_fields[name].annotation
    if get_origin(annotation) is not Literal or not isinstance(setting, str):
        return setting

    def plain(text: str) -> str:
        letters = re.sub(r"[\s_-]", "", unicodedata.normalize("NFKC", text).lower())
        return re.sub(r"^([a-z]{1,2})(\d+)$", r"\2\1", letters)

    meant = [choice for choice in get_args(annotation) if plain(str(choice)) == plain(setting)]
    return meant[0] if len(meant) == 1 else setting.strip().lower()


def _explain(error: ValidationError) -> tuple[str, str]:
    """The parameter and the message of the first problem."""
    problems = error.errors()
    first = next((problem for problem in problems if problem["type"] != "missing"), None)
    if first is None:
        missing = ", ".join(str(problem["loc"][-1]) for problem in problems)
        return "", f"no value for {missing}. Give each one, or start from a preset with 'extends: nv-lab'."
    if first["input"] is None:
        reason = "has no value. Give one, or remove the line."
    elif "error" in first.get("ctx", {}):
        reason = str(first["ctx"]["error"])
    else:
        reason = f"{first['msg'].replace('Input should', 'must', 1)}, but is {quoted(first['input'])}."
    if not first["loc"]:
        return reason.partition(":")[0], reason
    return str(first["loc"][0]), f"{'.'.join(map(str, first['loc']))}: {reason}"
