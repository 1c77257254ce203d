"""What a design's budget says about it: the mechanism in the way, and biases that cancel."""

import math
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.display.text_tables import number_text
from qtwin_support.results.budget import Budget
from qtwin_support.sensors import metrics
from qtwin_support.studies.design.landscape import OF_BIAS
from qtwin_support.studies.design.requirements import Requirement, design_units
from qtwin_support.studies.signal import dynamic_range

# A design leans on a mechanism if it would miss by this factor without it.
_LEANS = 1.1
# A mechanism that only scales another's bias has less than this part of its effect when it acts alone.
_OWN_BIAS = 0.25
# Drifts that move a balance by less than this part of one side have probably been left out.
_STEADY = 0.01


class Finding(NamedTuple):
    """The mechanisms or drifts that are concerned, and a sentence on them."""

    names: tuple[str, ...]
    text: str


class Diagnosis:
    """The metrics of one device, and the reasons for them."""

    def __init__(self, budget: Budget, ranged: bool = False) -> None:
        self._device = device = budget.device
        self._units, written = design_units(device), budget.to_dict()
        self._budget = {name: _floats(written[name]) for name in written["units"]}
        self._responses = metrics.bias_responses(device, ndim=1)[:, 0]
        self._spread = float(np.sqrt(metrics.drift_variance(device, self._responses)))
        found = self._budget | {"bias_under_drift": self._under_drift(self._budget["bias"])}
        if ranged:
            solved = dynamic_range(device, backend="cpu").to_dict()
            found |= {name: _floats(solved[name]) for name in ("dynamic_range", "dynamic_range_error")}
        keys = (key for name in self._units for key in (name, f"{name}_error"))
        self.metrics: dict[str, float] = {key: found[key] for key in keys if key in found}

    def obstacle(self, missed: Requirement) -> Finding:
        """What keeps a metric above its limit. Nothing is in the way of a lower limit."""
        metric, found = missed.metric, self._budget
        head = f"{missed} is missed"
        if not missed.upper:
            return Finding((), f"{head}: the {metric} is smaller than that. No mechanism is in the way.")
        if metric == "dynamic_range":
            return Finding((), f"{head}: the dynamic_range is larger than that, which does no harm.")
        if metric == "robustness":
            name = _leader(found["robustness_share"])
            rest = self._text(found["robustness_without"][name], metric)
            return Finding((name,), f"{head}. The drift of {name} is in the way: without it, R is {rest}.")
        if metric == "bias_under_drift" and self._spread > abs(found["bias"]):
            moves = dict(zip(self._device.drift, np.abs(self._responses), strict=True))
            name = _leader(moves)
            effect = f"it moves the bias by {self._text(moves[name], 'bias')}"
            return Finding((name,), f"{head}. The drift of {name} is in the way: {effect}.")
        bias_leads = metric in OF_BIAS and abs(found["bias"]) > found["shot_noise"]
        part = "bias" if metric.startswith("bias") or bias_leads else "sensitivity"
        shares = {name: x * np.sign(found[part]) for name, x in found[f"{part}_share"].items()}
        if not any(share > 0 for share in shares.values()):
            return Finding(("shot_noise",), f"{head}. Shot noise is in the way, and no mechanism adds to it.")
        name = _leader(shares)
        rest = self._text(found[f"{part}_without"][name], part)
        text = f"{head}. The mechanism in the way is {name}: without it, the {part} is {rest}."
        if metric in ("sensitivity", "shot_noise"):
            ideal = found["coalition_sensitivity"]["ideal"] * found[metric] / found["sensitivity"]
            if ideal > missed.limit:
                text += f" With no mechanism at all, these settings give {self._text(ideal, metric)}."
        return Finding((name,), text)

    def cancellation(self, bounds: Sequence[Requirement]) -> Finding | None:
        """Two opposite biases, if one of `bounds` is met only while both are there."""
        bias, alone = self._budget["bias"], self._budget["coalition_bias"]
        without = self._budget["bias_without"]
        for name in sorted(without, key=lambda name: -abs(without[name])):
            effect, rest = bias - without[name], without[name]
            opposed = {other: -alone[other] * np.sign(effect) for other in without if other != name}
            own = alone[name] * effect > _OWN_BIAS * effect**2
            if own and any(x > 0 for x in opposed.values()) and any(self._breaks(b, rest) for b in bounds):
                pair = sorted((name, _leader(opposed)))
                first, second = (f"{x} ({self._text(alone[x], 'bias')} alone)" for x in pair)
                return Finding(
                    tuple(pair),
                    f"This design works only because two biases cancel: {first} and {second}. "
                    f"Without {name} the bias is {self._text(rest, 'bias')}. {self._outlook(rest)}",
                )
        return None

    def _outlook(self, unbalanced: float) -> str:
        drifted = self._text(self.metrics["bias_under_drift"], "bias")
        if self._spread > _STEADY * abs(unbalanced):
            return f"Under the device's drifts its rms is {drifted} (bias_under_drift)."
        return f"The device's drifts barely move it (rms {drifted}): check that they include both causes."

    def _breaks(self, bound: Requirement, bias: float) -> bool:
        """Whether a bound that is met would be clearly missed with another bias."""
        if bound.metric not in OF_BIAS or not bound.upper or not bound.is_met(self.metrics[bound.metric]):
            return False
        errors = metrics.errors_of(self._device, bias, self.metrics["shot_noise"])
        errors["bias_under_drift"] = self._under_drift(bias)
        return abs(errors[bound.metric]) > _LEANS * bound.limit

    def _under_drift(self, bias: float) -> float:
        return float(metrics.bias_under_drift(self._device, bias, self._responses))

    def _text(self, number: float, metric: str) -> str:
        return number_text(number, self._units[metric])


def _floats(entry: Any) -> Any:
    """An entry of `Budget.to_dict`, which holds infinity as text."""
    if isinstance(entry, dict):
        return {name: _floats(x) for name, x in entry.items()}
    return math.nan if entry is None else float(entry)


def _leader(sizes: Mapping[str, float]) -> str:
    return max(sizes, key=lambda name: sizes[name])
