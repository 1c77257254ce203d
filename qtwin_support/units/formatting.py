"""From a number in SI to text such as '25.98 pT/√Hz'."""

import math
import re

_PREFIXES = dict(zip(range(-24, 15, 3), [*"yzafpnµm", "", *"kMGT"], strict=True))
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
# A prefix joins the first symbol, so that symbol can have neither a power nor a prefix of its own.
_TAKES_PREFIX = re.compile(r"(?!kg)[^\W\d]+(?![\w^])")
# Between these sizes, a value with no prefix reads best as it is. Ratios such as 1e-5 are familiar so.
_SMALLEST_RATIO, _SMALLEST_PLAIN, _LARGEST_PLAIN = 1e-8, 0.1, 1e12


def prefixed_unit(size: float, unit: str) -> tuple[float, str]:
    """The factor to divide by, and the unit to print, for values of about `size`.

    A unit that takes no prefix gets a power of ten, if it needs one.

    >>> prefixed_unit(2.6e-11, "T/sqrt(Hz)"), prefixed_unit(3e-8, "m/s^2"), prefixed_unit(2e-17, "1")
    ((1e-12, 'pT/√Hz'), (1e-09, 'nm/s²'), (1e-18, '×10⁻¹⁸'))
    """
    if unit == "W/m^2":
        # Laboratories give intensities per square centimetre.
        factor, power = prefixed_unit(size / 1e4, "W")
        return 1e4 * factor, f"{power}/cm²"
    shown = _shown(unit)
    if size == 0 or not math.isfinite(size):
        return 1.0, shown
    exponent = 3 * math.floor(math.log10(abs(size)) / 3 + 1e-9)
    if _TAKES_PREFIX.match(unit):
        # Less than an attotesla is rounding, which a smaller prefix would dress up as a result.
        exponent = min(max(exponent, -18 if unit[0] == "T" else min(_PREFIXES)), max(_PREFIXES))
        return 10.0**exponent, _PREFIXES[exponent] + shown
    if (_SMALLEST_PLAIN if shown else _SMALLEST_RATIO) <= abs(size) < _LARGEST_PLAIN:
        return 1.0, shown
    return power_of_ten(exponent, unit)


def power_of_ten(exponent: int, unit: str) -> tuple[float, str]:
    """The factor, and the unit with that factor written before it."""
    shown = _shown(unit)
    rest = shown.removeprefix("1") if shown[:1] in ("", "1", "/") else f" {shown}"
    return 10.0**exponent, f"×10{str(exponent).translate(_SUPERSCRIPTS)}{rest}"


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """A value with the prefix that suits it.

    >>> format_quantity(1.5e-6, "s"), format_quantity(1e-5, ""), format_quantity(2e-17, "1/sqrt(Hz)")
    ('1.5 µs', '1e-05', '2e-17 /√Hz')
    """
    value = float(f"{value:.{digits}g}")  # Rounding may carry it to the next prefix.
    factor, shown = prefixed_unit(value, unit) if _TAKES_PREFIX.match(unit) else (1.0, _shown(unit))
    return f"{value / factor:.{digits}g} {shown.replace('1/√', '/√')}".strip()


def _shown(unit: str) -> str:
    text = "" if unit == "1" else re.sub(r"sqrt\((\w+)\)", r"√\1", unit).replace("*", "·")
    return re.sub(r"\^(-?\d+)(?![\d.])", lambda power: power[1].translate(_SUPERSCRIPTS), text)
