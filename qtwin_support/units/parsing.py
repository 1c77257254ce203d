"""From text such as '1,5 µs' to a number in SI."""

import math
import re
import unicodedata
from collections.abc import Callable
from functools import cache
from itertools import product
from pathlib import Path
from typing import Any

from qtwin_support.errors import InputError, quoted

MAX_LENGTH = 100

_QUANTITY = re.compile(
    r"([+-]?(?:\.?inf(?:inity)?|(?:\d+[.,]?\d*|[.,]\d+)(?:e[+-]?\d+)?)) ?(.*)", re.I | re.A
)
# What `Quantity.text` writes, with a number that can neither overflow nor underflow.
_PLAINEST = re.compile(r"(-?\d+(?:\.\d+)?(?:e[+-]?\d\d?)?)(?: ([A-Za-z%][A-Za-z/]*))?", re.A)
_THOUSANDS_OR_DECIMAL = re.compile(r"[+-]?[1-9]\d{0,2},\d{3}")
# Pint evaluates arithmetic, so it is handed nothing but a product of powers of names.
_FACTOR = r"[A-Za-z_]+(?:\^-?\d(?:\.5)?)?"
_UNIT = re.compile(rf"(?:{_FACTOR}|1(?=/))(?:[*/]{_FACTOR}){{0,4}}")
_WORDS = "second|minute|hour|day|hertz|met(?:er|re)|tesla|gauss|volt|watt|ampere|kelvin"
_SPELLINGS: dict[str, str | Callable[[re.Match[str]], str]] = {
    # A name that is spelt out has one meaning in any letter case.
    rf"(?i)\b(?:pico|nano|micro|milli|kilo|mega|giga)?(?:{_WORDS})s?\b": lambda name: name[0].lower(),
    r"(?<=[VTA])[ _]?(?:rms|RMS)\b": "",
    r"^([kMG]?) ?(?:Sa?/s|S[Pp][Ss]|sps)$": r"\1Hz",
    r"\$?\\mu\$? ?": "u",
    r"^([kMG]?) ?(?i:cps|(?:counts?|cts|c|photons) ?/ ?s(?:ec)?)$": r"\1Hz",
    r"μ": "u",
    r"%": "percent",
    r"Ω": "ohm",
    r"(?:°|deg ?)([CF])\b": r"deg\1",
    r"°K": "K",
    r"°": "deg",
    r"(?i)(?:sqrt|√|rt) ?\(? ?Hz ?\)?": "Hz^0.5",
    r"(?:sqrt|√|rt) ?\(? ?(m?W) ?\)?": r"\1^0.5",
    r"\*\*": "^",
    r"(?<=[A-Za-z])(-?\d)": r"^\1",
    r" ?([*/^]) ?": r"\1",
    r"[ ·]": "*",
    r"^/": "1/",
}
_DECIBEL_REFERENCES = {"db": "", "dbm": "mW"}
_SI_SYMBOLS = ("s", "Hz", "m", "kg", "K", "rad", "T", "V", "A", "ohm", "W", "J", "N", "Pa")
_PREFIXED = ("s", "Hz", "m", "K", "rad", "T", "V", "A", "W", "Pa", "B")
_PREFIXES = {"f": 1e-15, "p": 1e-12, "n": 1e-9, "u": 1e-6, "µ": 1e-6, "m": 1e-3, "k": 1e3, "M": 1e6, "G": 1e9}
_FRACTIONS = {"%": 0.01, "ppm": 1e-6}


def split_quantity(text: str) -> tuple[float, str]:
    """The number and the unit of a written quantity.

    >>> split_quantity("1,5 us"), split_quantity("1e-6")
    ((1.5, 'us'), (1e-06, ''))
    """
    if len(text) > MAX_LENGTH:
        raise InputError(f"{quoted(text)} is longer than {MAX_LENGTH} characters. Give a number and a unit.")
    if plainest := _PLAINEST.fullmatch(text):
        return float(plainest[1]), plainest[2] or ""
    # Normalising would turn 10² into 102.
    if re.search(r"\d\s*[⁺⁻]?[⁰¹²³⁴-⁹₀-₉¼-¾⅐-⅟]", text):
        raise InputError(f"{quoted(text)} has a raised digit or a fraction in its number. Write it as 1.5e3.")
    plain = unicodedata.normalize("NFKC", text.replace("º", "°").replace("∞", "inf"))
    plain = re.sub(r"\d", lambda digit: str(int(digit[0])), plain)
    found = _QUANTITY.fullmatch(" ".join(re.sub("[−–]", "-", plain).split()))
    if not found or re.match(r"[\d.,'_](?!/)", found[2]):
        raise InputError(f"{quoted(text)} is not a number. Write it as 1500, 1.5 or 1.5e3, then its unit.")
    number, unit = found.groups()
    if _THOUSANDS_OR_DECIMAL.fullmatch(number):
        raise InputError(
            f"the comma in {quoted(text)} could mark thousands or decimals. "
            f"Write {number.replace(',', '')} or {number.replace(',', '.')}."
        )
    magnitude = float(number.lower().replace(".inf", "inf").replace(",", "."))
    if abs(magnitude) in (0, math.inf) and re.match(r"[^eE]*[1-9]", number):
        raise InputError(f"{quoted(text)} is too large or too small for a number. Check its exponent.")
    return magnitude, unit


def to_si(magnitude: Any, unit: str, target: str, *, difference: bool = False) -> Any:
    """Convert a number or an array from `unit` to the SI unit `target` ('' for a pure number).

    With `difference`, degrees Celsius are a step and not a point on the scale.
    An angular frequency is divided by 2 pi.

    >>> to_si(30, "G", "T"), to_si(0.1, "degC", "K", difference=True), to_si(-50, "dB", "")
    (0.003, 0.1, 1e-05)
    """
    if unit == target:
        return magnitude
    if unit.lower() in _DECIBEL_REFERENCES:
        if _DECIBEL_REFERENCES[unit.lower()][-1:] != target:
            raise unit_mismatch(unit, target)
        try:
            return to_si(10.0 ** (magnitude / 10), _DECIBEL_REFERENCES[unit.lower()], target)
        except OverflowError:
            raise InputError(f"{magnitude:g} {unit} is too large. Check the value.") from None
    scale, offset = _conversion(unit, target)
    # Dividing by a whole number rounds once, so that 1500 ns and 1.5 us are the same float.
    inverse = float(f"{1 / scale:.13g}")
    if inverse.is_integer() and math.isclose(inverse * scale, 1, rel_tol=1e-15):
        converted = magnitude / inverse
    else:
        converted = magnitude * scale
    return converted if difference or not offset else converted + offset


def written_to_si(text: str, target: str | None, *, difference: bool = False) -> float:
    """A written quantity in the SI unit `target`, or with None in its own. Only 0 and inf need no unit.

    >>> written_to_si("1500 ns", "s")
    1.5e-06
    """
    magnitude, unit = split_quantity(text)
    if unit:
        return to_si(magnitude, unit, si_unit(unit) if target is None else target, difference=difference)
    if target and magnitude != 0 and math.isfinite(magnitude):
        raise InputError(f"{quoted(text)} has no unit. Add one that converts to {target}.")
    return magnitude


@cache
def si_unit(unit: str) -> str:
    """The SI unit that `unit` is a multiple of, in the same terms; '' for a pure number.

    >>> si_unit("mV/cm"), si_unit("µGal"), si_unit("kHz/G"), si_unit("1/ms"), si_unit("%")
    ('V/m', 'm/s^2', 'Hz/T', '1/s', '')
    """
    if unit.lower() in _DECIBEL_REFERENCES:
        return si_unit(_DECIBEL_REFERENCES[unit.lower()])
    if unit in ("", *_SI_SYMBOLS):
        return unit
    above: list[str] = []
    below: list[str] = []
    for sign, name, exponent in re.findall(r"(/?)([A-Za-z_]+)(?:\^(-?\d(?:\.5)?))?", _pint_spelling(unit)):
        for symbol, own in _si_factors(name):
            power = own * float(exponent or 1) * (-1 if sign else 1)
            text = symbol if abs(power) == 1 else f"{symbol}^{abs(power):g}".replace("Hz^0.5", "sqrt(Hz)")
            (above if power > 0 else below).append(text)
    found = "/".join(["*".join(above) or "1", *below]) if above or below else ""
    if _convert(unit, found) is None:
        raise InputError(
            f"{quoted(unit)} is not a known unit. Build it from {', '.join(_SI_SYMBOLS)} and their "
            "prefixes, as in mV/cm or m/s^2. A count has no unit."
        )
    return found


@cache
def converts_as_written(unit: str, target: str) -> bool:
    """Whether `to_si` takes `unit` to `target` with no change of letter case."""
    return unit == target or unit.lower() in _DECIBEL_REFERENCES or _convert(unit, target) is not None


def _si_factors(name: str) -> list[tuple[str, int]]:
    """One unit as powers of SI symbols. A pure number has none, and nor has an unknown name."""
    if _convert(name, "m/s^2"):
        return [("m", 1), ("s", -2)]
    return [(symbol, 1) for symbol in _SI_SYMBOLS if _convert(name, symbol)][:1]


@cache
def _conversion(unit: str, target: str) -> tuple[float, float]:
    """The scale and offset from `unit` to `target`, forgiving letter case where only one reading fits."""
    if exact := _convert(unit, target):
        return exact
    matches = {name: fit for name in _other_cases(unit) if (fit := _convert(name, target))}
    if not matches:
        raise unit_mismatch(unit, target)
    if len(readings := set(matches.values())) > 1:
        raise InputError(f"the unit {quoted(unit)} could be {' or '.join(matches)}. Mind the letter case.")
    return readings.pop()


def unit_mismatch(unit: str, target: str) -> InputError:
    wanted = f"a unit that converts to {target}" if target else "a pure number, a percentage or dB"
    return InputError(f"{quoted(unit)} is not {wanted}. Check the unit, and the name of the parameter.")


def _other_cases(unit: str) -> list[str]:
    """The ways to write `unit` in other letter cases."""
    symbols = ["s", "T", "G", "W", "K", "Hz", "Pa", "rad", "deg", "degC", "degF", "ppm", "B", "V", "m", "A"]
    prefixes = ["", "f", "p", "n", "u", "m", "k", "M", "G"]
    # Nobody counts in megaseconds.
    known = [p + s for p in prefixes for s in symbols if p + s != "Ms"] + ["cm"]
    lowered = re.sub(r"(?<=[vta])[ _]?rms\b", "", unit.lower().replace("°c", "degC"))
    written = _pint_spelling(lowered).lower()
    if not _UNIT.fullmatch(written):
        return []
    parts = re.split("([a-z_]+)", written)
    choices = [[name for name in known if name.lower() == part] or [part] for part in parts]
    return ["".join(choice) for choice in product(*choices)]


def _convert(unit: str, target: str) -> tuple[float, float] | None:
    """Most units are a prefix on their target, and need not wait a fifth of a second for Pint to load."""
    if target in _PREFIXED and unit[1:] == target and unit[0] in _PREFIXES:
        return _PREFIXES[unit[0]], 0.0
    if not target and unit in _FRACTIONS:
        return _FRACTIONS[unit], 0.0
    return _convert_by_pint(unit, target)


def _convert_by_pint(unit: str, target: str) -> tuple[float, float] | None:
    import pint

    registry, source, goal = _registry(), _pint_spelling(unit), _pint_spelling(target)
    if source and not _UNIT.fullmatch(source):
        return None
    try:
        one, zero = registry.Quantity(1.0, source), registry.Quantity(0.0, source)
        if goal == "Hz" and one.check("[angle]/[time]"):
            return one.m_as("rad/s") / (2 * math.pi), 0.0
        scale = (one - zero).m_as(goal)
        return (scale, zero.m_as(goal)) if 1e-300 < scale < 1e300 else None
    except (pint.PintError, ValueError, KeyError, OverflowError):
        return None


def _pint_spelling(unit: str) -> str:
    unit = unicodedata.normalize("NFKC", unit).replace("−", "-")
    for pattern, replacement in _SPELLINGS.items():
        unit = re.sub(pattern, replacement, unit)
    return unit


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry(str(Path(__file__).with_name("definitions.txt")))
