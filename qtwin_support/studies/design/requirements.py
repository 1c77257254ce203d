"""The bounds that a specification puts on metrics."""

import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtwin_support.display.text_tables import number_text
from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.loading.device_file import parameter_name
from qtwin_support.sensors.metrics import metric_units
from qtwin_support.units import Quantity
from qtwin_support.units.quantity import SMALLEST

MAX_REQUIREMENTS = 32

_FORM = re.compile(r"\s*\|?([^<>≤≥=|]+)\|?\s*(<=?|>=?|≤|≥)([^<>≤≥=]+)")


def design_units(device: Device) -> dict[str, str]:
    """Every metric that a design can bound, with its unit."""
    units = metric_units(device)
    return units | {"dynamic_range": units["bias"]}


def floor_of(metric: str) -> float:
    """The metric of a flawless sensor. The search works on the excess over it."""
    return 1.0 if metric == "robustness" else 0.0


@dataclass(frozen=True)
class Requirement:
    """A bound on the size of a metric."""

    metric: str
    limit: float
    unit: str = "1"
    upper: bool = True

    def __str__(self) -> str:
        return f"{self.metric} {self.bound}"

    @property
    def bound(self) -> str:
        return f"{'<=' if self.upper else '>='} {number_text(self.limit, self.unit)}"

    def is_met(self, number: float) -> bool:
        return bool(abs(number) <= self.limit if self.upper else abs(number) >= self.limit)

    def loads(self, excess: Any) -> list[tuple[np.ndarray, np.ndarray]]:
        """Smooth functions of the metric's excess, which are all at most 1 where the bound is met.

        Each comes with its derivative. A bound on the size of the bias is one bound for each sign.
        """
        allowed = self.limit - floor_of(self.metric)
        if not self.upper:
            size = np.maximum(np.abs(excess), SMALLEST)
            return [(allowed / size, -np.sign(excess) * allowed / size / size)]
        slope = np.full(np.shape(excess), 1 / max(allowed, SMALLEST))
        signs = (1, -1) if self.metric == "bias" else (1,)
        return [(sign * slope * excess, sign * slope) for sign in signs]

    def load(self, number: float) -> float:
        """How much of the allowance a value of the metric takes: over 1 where it misses."""
        return max(float(load) for load, _ in self.loads(number - floor_of(self.metric)))


def metrics_of(bounds: Iterable[Requirement]) -> list[str]:
    return list(dict.fromkeys(bound.metric for bound in bounds))


def read_metric(written: Any, units: Mapping[str, str]) -> str:
    name = parameter_name(str(written))
    if name not in units:
        raise unknown_name("metric", written, units)
    return name


def read_requirements(written: Any, units: Mapping[str, str]) -> list[Requirement]:
    """From one text such as 'bias<=10nT', several of them, or a mapping of metrics to upper limits."""
    if written is None:
        return []
    if not isinstance(written, Iterable):
        raise InputError(f"require: needs texts such as 'bias<=10nT', but is {quoted(written)}.")
    items = [written] if isinstance(written, str) else list(written)
    if len(items) > MAX_REQUIREMENTS:
        raise InputError(f"require: a design may have {MAX_REQUIREMENTS} requirements at most. Drop some.")
    found = []
    for item in items:
        with naming(f"requirement {quoted(item)}"):
            name, sign, limit = (item, "<", written[item]) if isinstance(written, Mapping) else _split(item)
            metric = read_metric(name, units)
            unit = units[metric]
            found.append(Requirement(metric, _limit(metric, limit, unit), unit, upper=sign in "<≤"))
    return list(dict.fromkeys(found))


def _split(text: Any) -> tuple[str, str, str]:
    if not (isinstance(text, str) and (form := _FORM.fullmatch(text[:1000]))):
        raise InputError(
            "needs the form METRIC<=VALUE or METRIC>=VALUE, as in 'bias<=10nT'. In a shell, put it in quotes."
        )
    return form[1].strip(), form[2][0], form[3].strip()


def _limit(metric: str, written: Any, unit: str) -> float:
    hint = "A requirement bounds the size of a metric, whatever its sign."
    if metric == "robustness":
        hint = (
            "Robustness is 1 if no drift matters and grows from there, so write it as in 'robustness<=1.01'."
        )
    quantity = Quantity("" if unit == "1" else unit, low=floor_of(metric), difference=True, hint=hint)
    return quantity.parse(written)
