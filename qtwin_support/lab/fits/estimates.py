"""Fitted values with their standard errors, and the report that every kind of fit shares."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.display.text_tables import Block, TextTable, Title
from qtwin_support.errors import naming
from qtwin_support.readers.columns import Column
from qtwin_support.results.base import Outcome, json_values
from qtwin_support.units import Quantity, prefixed_unit


class Estimate(NamedTuple):
    """A value and its standard error, in the SI unit `unit`.

    >>> print(Estimate(2e-3, 1e-4, "s"))
    2.00 ± 0.10 ms
    """

    value: float
    error: float
    unit: str = ""

    @property
    def is_determined(self) -> bool:
        """Whether the error is less than half the value.

        >>> Estimate(1.0, 0.6).is_determined
        False
        """
        return self.error < 0.5 * abs(self.value)

    def texts(self) -> tuple[str, str, str]:
        """The value and the error, to two digits of the error, and their unit.

        >>> Estimate(1.8123e-6, 3.14e-8, "s").texts()
        ('1.812', '0.031', 'µs')
        >>> print(Estimate(2.3649e10, 1.1e8))
        2.365e10 ± 0.011e10
        >>> print(Estimate(480e3, 3e-10, "Hz"))
        480 ± 3e-13 kHz
        """
        factor, unit = prefixed_unit(self.value, self.unit)
        value, error = self.value / factor, self.error / factor
        if not (value and 0 < error < math.inf):
            return f"{value:.7g}", f"{error:.2g}", unit
        size = max(abs(value), error)
        power = 0 if 1e-4 <= size < 1e6 else math.floor(math.log10(size))
        value, error, ending = value / 10.0**power, error / 10.0**power, f"e{power}" if power else ""
        places = max(0, 1 - math.floor(math.log10(error)))
        if places > 8:
            # Data without noise, whose error is rounding.
            return f"{self.value / factor:.10g}", f"{self.error / factor:.1g}", unit
        return f"{value:.{places}f}{ending}", f"{error:.{places}f}{ending}", unit

    def __str__(self) -> str:
        return "{} ± {} {}".format(*self.texts()).strip()


@dataclass(frozen=True, eq=False, repr=False)
class Fit(Outcome):
    """A fit of one file. `model` says what was fitted, and `read` to what.

    >>> Fit("t1", "exp(-t/t1)", {"t1": Estimate(2e-3, 1e-4, "s")}, "decay.csv", False, [])
    t1: exp(-t/t1)
    <BLANKLINE>
    t1  2.00 ± 0.10 ms
    """

    _kind = "fit"

    kind: str
    model: str
    parameters: dict[str, Estimate]
    read: str
    synthetic: bool
    warnings: list[str]
    objection: str = field(default="", kw_only=True)
    """Why the fit is not determined, and so is never written into a device. It is empty for a sound fit."""
    held: Mapping[str, float | str] = field(default_factory=dict, kw_only=True)
    """What the chosen model takes as given, such as an exponent or an isotope."""

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints. An error that the data leave unbounded is "inf".

        >>> Fit("t1", "", {"t1": Estimate(2e-3, math.inf, "s")}, "", False, []).to_dict()["parameters"]
        {'t1': {'value': 0.002, 'error': 'inf', 'unit': 's'}}
        """
        others = {name: getattr(self, name) for name in ("kind", "model", "read", "synthetic", "warnings")}
        return {"parameters": estimates_json(self.parameters), **others}

    def _shown(self) -> list[Block]:
        rows = [[name, str(estimate)] for name, estimate in self.parameters.items()]
        return [Title(f"{self.kind}: {self.model}"), TextTable(["", ""], rows, "ll")]


@dataclass(frozen=True, eq=False, repr=False)
class CurveFit(Fit):
    """A fit with the points that it used: `x` in SI, `y`, and `curve(x)` for the fitted model."""

    x: Column
    y: Column
    curve: Callable[[np.ndarray], np.ndarray]


def estimates_json(estimates: Mapping[str, Estimate]) -> dict[str, Any]:
    return {
        name: {"value": json_values(value), "error": error if math.isfinite(error) else "inf", "unit": unit}
        for name, (value, error, unit) in estimates.items()
    }


def setting(name: str, quantity: Quantity, value: Any) -> float:
    """An option's value in SI. An error names the option."""
    with naming(name):
        return quantity.parse(value)
