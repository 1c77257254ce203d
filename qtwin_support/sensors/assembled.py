"""A sensor that is composed of parts, and run by one of its schemes."""

from collections.abc import Iterator, Mapping
from typing import TYPE_CHECKING, Any, Self

import numpy as np

from qtwin_support.engine.jet import Batched
from qtwin_support.sensors.declarations import Caution, Coefficients, Mechanism, Output, Reading
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.exclusive import displaced_by
from qtwin_support.sensors.loading.origin import Origin
from qtwin_support.sensors.scheme import Scheme


class Assembled(Device):
    """The base of each part's parameters. A sensor joins those classes, and lists the parts in `_hooks`.

    No part inherits from another, but each may read the whole device.
    """

    _origin: Origin = Origin()
    _offsets: Mapping[str, Batched] = {}
    _internal: Mapping[str, Batched] = {}

    if TYPE_CHECKING:

        def __getattr__(self, name: str) -> Any:
            """A member of another part."""

    @classmethod
    def scheme_named(cls, sequence: Any) -> type[Scheme]:
        """The scheme that is registered under this name, or else the sensor's first."""
        schemes = cls._hooks.schemes
        return (schemes.get(sequence) if isinstance(sequence, str) else None) or next(iter(schemes.values()))

    @property
    def scheme(self) -> Any:
        return self.scheme_named(vars(self).get("sequence"))(self)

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
        if (default := type(self)._hooks.internal.get(path)) is not None:
            return self._internal[path] if path in self._internal else default(self)
        return self.number(path) if self._drifts_as_keyword(path) else super().get(path)

    def with_values(self, values: Mapping[str, Batched]) -> Self:
        """A copy in which parameters hold other numbers, arrays or jets, of any shapes that broadcast.

        In a sweep, a number replaces a keyword, and unsets the parameters that it excludes. Once the
        device has a `baseline`, new values are drifts, which unset nothing. A drifting parameter then keeps
        its keyword k, and is worth k(device) + offset, with offset = value - k(device before). So it
        goes on following the parameters from which it is derived.

        >>> from qtwin_support import load
        >>> material = load("nv-lab", t2_star="material", nitrogen="1 ppm")
        >>> swept = material.with_values({"t2_star": np.array([1e-6, 2e-6])})
        >>> swept.t2_star.shape, swept.nitrogen
        ((2,), 0.0)
        >>> drifted = material.as_baseline().with_values({"t2_star": 10e-6})
        >>> drifted.t2_star, f"{drifted.offset('t2_star'):.1e}"
        ('material', '4.0e-07')
        """
        hooks, offsets = type(self)._hooks, {}
        if self._baseline is not None:
            for name in filter(self._drifts_as_keyword, values):
                nominal = self.number(name)
                change = np.where(np.isfinite(nominal), values[name], 0.0) - _finite(nominal)
                offsets[name] = self.offset(name) + change
            values = {name: x for name, x in values.items() if name not in offsets}
        if not hooks.exclusive_names.isdisjoint(values):
            values = {**displaced_by(values, self), **values}
        device = super().with_values(values)
        if offsets:
            device._offsets = {**self._offsets, **offsets}
        if internal := {path: x for path, x in values.items() if path in hooks.internal}:
            device._internal = {**self._internal, **internal}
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
        return max(
            getattr(x, "ndim", 0) for x in (*stored, *self._offsets.values(), *self._internal.values())
        )

    def terms(self) -> Coefficients:
        """The sum of what the parts add to the model."""
        total: Coefficients = {}
        for terms in (part.terms(self) for part in self._hooks.parts if part.terms):
            total |= {name: total[name] + x if name in total else x for name, x in terms.items()}
        return total

    def unused(self) -> dict[str, str]:
        """Each parameter that no output of this device depends on, with the reason."""
        scheme, hooks = self.scheme, self._hooks
        sequence = vars(self).get("sequence")
        why = f"with sequence: {sequence}" if isinstance(sequence, str) else "in a list of segments"
        of_others = {name for other in hooks.schemes.values() for name in other.uses} - scheme.uses
        found = {**scheme.unused(), **dict.fromkeys(sorted(of_others), why)}
        # A later part may leave an earlier one's parameters nothing to act on.
        for of_part in (part.unused for part in reversed(hooks.parts) if part.unused):
            found = {**of_part(self, found), **found}
        return found

    def part_cautions(self) -> Iterator[Caution]:
        """The cautions that hold however the device is run."""
        return (caution for part in self._hooks.parts if part.cautions for caution in part.cautions(self))

    def cautions(self) -> Iterator[Caution]:
        yield from self.part_cautions()
        for name, why in self.unused().items():
            if np.ndim(getattr(self, name)):
                yield Caution(True, f"{name} plays no part {why}. Vary another parameter")
            elif given := self._origin.given(self, name):
                yield Caution(True, f"{name} plays no part {why}, so its {given} changes nothing")
        yield from self.scheme.cautions()

    def faults(self) -> Iterator[Caution]:
        yield from (fault for part in self._hooks.parts if part.faults for fault in part.faults(self))
        yield from self.scheme.faults()

    def mechanisms(self) -> list[Mechanism]:
        return self.scheme.mechanisms(super().mechanisms())

    def read(self) -> Reading:
        return self.scheme.read()

    def signal(self) -> tuple[Reading, dict[str, Batched]]:
        return self.scheme.signal()

    @property
    def signal_outputs(self) -> Mapping[str, Output]:  # type: ignore[override]
        return self.scheme.outputs()

    def bias_cautions(self) -> Iterator[Caution]:
        return self.scheme.bias_cautions()

    def check_responds(self) -> None:
        self.scheme.check_responds()

    def drift_steps(self) -> Mapping[str, float]:
        return self.scheme.drift_steps()

    def relative_cost(self) -> float:
        return self.scheme.relative_cost()

    def runs_on_gpu(self) -> bool:
        return self.scheme.runs_on_gpu


def _finite(x: Batched) -> Batched:
    return np.where(np.isfinite(x), x, 0.0)
