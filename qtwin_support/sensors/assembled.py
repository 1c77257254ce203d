"""A sensor that is put together from parts."""

from collections.abc import Iterator, Mapping
from typing import Self

import numpy as np

from qtwin_support.engine.jet import Batched
from qtwin_support.sensors.declarations import Caution, Coefficients
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.exclusive import displaced_by


class Assembled(Device):
    """The base of each part's parameters. A sensor inherits from its parts, and lists them in `_hooks`."""

    _offsets: Mapping[str, Batched] = {}

    def derives(self, name: str) -> bool:
        """Whether a parameter holds a keyword, such as `model` or `auto`, in place of a number."""
        return isinstance(getattr(self, name), str)

    def number(self, name: str) -> Batched:
        """A parameter's value, or the number that its keyword stands for."""
        return self._hooks.keywords[name](self) if self.derives(name) else getattr(self, name)

    def offset(self, name: str) -> Batched:
        """How far a drift has taken a parameter from the value that its keyword stands for."""
        return self._offsets.get(name, 0.0)

    def get(self, path: str) -> Batched:
        return self.number(path) if self._drifts_as_keyword(path) else super().get(path)

    def with_values(self, values: Mapping[str, Batched]) -> Self:
        """A number replaces a keyword, and what it excludes. A drift adds to a keyword's value."""
        offsets = {}
        if self._baseline is not None:
            for name in filter(self._drifts_as_keyword, values):
                nominal = self.number(name)
                change = np.where(np.isfinite(nominal), values[name], 0.0) - _finite(nominal)
                offsets[name] = self.offset(name) + change
            values = {name: x for name, x in values.items() if name not in offsets}
        if not self._hooks.exclusive_names.isdisjoint(values):
            values = {**displaced_by(values, self), **values}
        device = super().with_values(values)
        if offsets:
            device._offsets = {**self._offsets, **offsets}
        return device

    def _drifts_as_keyword(self, name: str) -> bool:
        keyword = type(self)._hooks.drifting_keywords.get(name)
        if keyword is None or not self.derives(name) or getattr(self, name) != keyword:
            return False
        return name in self.drift or name in self.uncertainty or name in getattr(self, "noise", ())

    @property
    def batch_ndim(self) -> int:
        # The number behind a keyword has no axis that the other parameters lack, and may be costly.
        held = vars(self)
        stored = [held[path] if path in held else self.get(path) for path in self.numeric_fields()]
        return max(getattr(x, "ndim", 0) for x in (*stored, *self._offsets.values()))

    def idle(self, name: str, reason: str) -> Caution:
        """The warning for a sweep of a parameter that this device does not read."""
        return Caution(
            np.ndim(getattr(self, name)) > 0, f"{name} plays no part {reason}. Vary another parameter"
        )

    def terms(self) -> Coefficients:
        """The sum of what the parts add to the model."""
        total: Coefficients = {}
        for terms in (part.terms(self) for part in self._hooks.parts if part.terms):
            total |= {name: total[name] + x if name in total else x for name, x in terms.items()}
        return total

    def faults(self) -> Iterator[Caution]:
        return (fault for part in self._hooks.parts if part.faults for fault in part.faults(self))

    def cautions(self) -> Iterator[Caution]:
        return (caution for part in self._hooks.parts if part.cautions for caution in part.cautions(self))


def _finite(x: Batched) -> Batched:
    return np.where(np.isfinite(x), x, 0.0)
