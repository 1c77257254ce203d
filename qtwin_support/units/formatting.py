"""From a number in SI to text such as '25.98 pT/√Hz'."""

import math

_PREFIXES = {-18: "a", -15: "f", -12: "p", -9: "n", -6: "µ", -3: "m", 0: "", 3: "k", 6: "M", 9: "G", 12: "T"}


def prefixed_unit(size: float, unit: str) -> tuple[float, str]:
    """The factor to divide by, and the unit to print, for values of about `size`.

    >>> prefixed_unit(2.6e-11, "T/sqrt(Hz)")
    (1e-12, 'pT/√Hz')
    """
    if unit == "W/m^2":
        # Laboratories give intensities per square centimetre.
        factor, power = prefixed_unit(size / 1e4, "W")
        return 1e4 * factor, f"{power}/cm²"
    shown = "" if unit == "1" else unit.replace("sqrt(Hz)", "√Hz")
    if not shown[:1].isalpha() or "^" in shown or size == 0 or not math.isfinite(size):
        return 1.0, shown
    exponent = 3 * math.floor(math.log10(abs(size)) / 3 + 1e-9)
    exponent = min(max(exponent, min(_PREFIXES)), max(_PREFIXES))
    return 10.0**exponent, _PREFIXES[exponent] + shown


def format_quantity(value: float, unit: str, digits: int = 4) -> str:
    """A value with the prefix that suits it.

    >>> format_quantity(1.5e-6, "s"), format_quantity(1e-5, "")
    ('1.5 µs', '1e-05')
    """
    factor, shown = prefixed_unit(value, unit)
    return f"{value / factor:.{digits}g} {shown}".strip()
