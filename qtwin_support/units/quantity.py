"""The declaration of a numeric parameter: its unit and the values that it may take."""

import math
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np
from pydantic_core import core_schema

from qtwin_support.errors import InputError, quoted
from qtwin_support.units.carried import in_si
from qtwin_support.units.formatting import format_quantity
from qtwin_support.units.parsing import to_si, written_to_si

# Far past any sensor, and close enough to 1 that products of a few values stay within float64.
SMALLEST, LARGEST = 1e-40, 1e30
_HUGE = 10**300


@dataclass(frozen=True)
class Quantity:
    """A unit and a range. As `Annotated[float, Quantity(...)]` it validates an attribute in pydantic.

    Text needs its unit; a bare number in Python is SI.

    >>> Quantity("s", low=0).parse("1.5 us")
    1.5e-06
    """

    unit: str = ""
    low: float = -math.inf
    high: float = math.inf
    positive: bool = False
    infinite: bool = False
    """Whether `inf` is a valid value."""
    difference: bool = False
    """Whether a temperature is a step, so that 1 degC is 1 K."""
    keywords: tuple[str, ...] = ()
    """Keywords that may stand in place of a number."""
    hint: str = ""
    """A remedy to add when a value is out of range."""

    def parse(self, value: Any) -> Any:
        """A checked number in SI, or one of `keywords`."""
        if isinstance(value, str) and value.strip().lower() in self.keywords:
            return value.strip().lower()
        try:
            number = self._number(value)
        except InputError as error:
            others = f" This parameter also takes: {', '.join(self.keywords)}." if self.keywords else ""
            raise InputError(f"{error}{others}") from None
        self.check(number)
        return number

    def read(self, given: Any) -> Any:
        """Numbers in any form that `in_si` takes, in SI. Their range is not checked."""
        return in_si(given, self.unit, difference=self.difference)

    def convert(self, magnitude: Any, unit: str) -> Any:
        """Numbers in `unit`, in SI."""
        return to_si(magnitude, unit, self.unit, difference=self.difference)

    def check(self, values: Any) -> None:
        """Refuse a number, or an array with any number, that is out of range."""
        if isinstance(values, float) and self._is_ordinary(values):
            return
        values = np.asarray(values)
        for broken, rule in self._rules(values):
            if broken.any():
                shown = format_quantity(float(values[broken].flat[0]), self.unit)
                raise InputError(f"{rule}, but is {shown}. {self.hint or 'Check the value and its unit.'}")

    def allows(self, values: Any) -> np.ndarray:
        """Which of `values` are in range."""
        return ~np.any([broken for broken, _ in self._rules(np.asarray(values))], axis=0)

    def text(self, value: Any) -> Any:
        """Text that `parse` reads back to the same value, to the last bit."""
        return value if value is None or isinstance(value, str) else f"{value!r} {self.unit}".strip()

    def _is_ordinary(self, x: float) -> bool:
        """A quick way past `_rules`, which nearly every value of a device takes."""
        sized = SMALLEST <= abs(x) <= LARGEST or x == 0 or (self.infinite and math.isinf(x))
        return sized and self.low <= x <= self.high and (x > 0 or not self.positive)

    def _number(self, value: Any) -> float:
        if isinstance(value, str):
            return float(written_to_si(value, self.unit, difference=self.difference))
        listed = isinstance(value, list | tuple | dict) or getattr(value, "ndim", 0) > 0
        truth = isinstance(value, bool) or getattr(getattr(value, "dtype", None), "kind", "") == "b"
        if not (listed or truth or value is None) and isinstance(number := self.read(value), Real):
            # A whole number may be too large for a float.
            return float(max(min(number, _HUGE), -_HUGE) if isinstance(number, int) else number)
        raise InputError(f"needs one number, but is {quoted(value)}. Several values go in a sweep.")

    def _rules(self, values: np.ndarray) -> list[tuple[np.ndarray, str]]:
        size = np.abs(values)
        extreme = (size > 0) & np.isfinite(size) & ((size < SMALLEST) | (size > LARGEST))
        return [
            (np.isnan(values), "must be a number"),
            (np.isinf(values) & (not self.infinite), "must be finite"),
            ((values <= 0) & self.positive, "must be greater than zero"),
            (values < self.low, f"must be at least {format_quantity(self.low, self.unit)}"),
            (values > self.high, f"must be at most {format_quantity(self.high, self.unit)}"),
            (extreme, f"must have a size between {SMALLEST:g} and {LARGEST:g} in SI"),
        ]

    def __get_pydantic_core_schema__(self, source: Any, handler: Any) -> core_schema.CoreSchema:
        serialiser = core_schema.plain_serializer_function_ser_schema(self.text)
        return core_schema.no_info_plain_validator_function(self.parse, serialization=serialiser)
