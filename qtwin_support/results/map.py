"""The budget of a map: its summary over the pixels."""

from typing import Any

import numpy as np

from qtwin_support.batch.sweep import Variable
from qtwin_support.display.text_tables import Block
from qtwin_support.results.base import json_values
from qtwin_support.results.budget import Budget
from qtwin_support.results.summary import RANGE, summary_table, value_range
from qtwin_support.sensors.device import hooks

PIXEL_DIMS = ("y", "x")
LIMITED = ("sensitivity", "rmse", "robustness")


class BudgetMap(Budget):
    """The result of `budget_map`: a budget over `y` and `x`, which is NaN at invalid pixels.

    >>> import qtwin_support as qtwin
    >>> qtwin.budget_map("nv-paper", {"stress": [[0.0, 1e6]]}).data.bias.dims
    ('y', 'x')
    """

    _kind = "map"

    def to_dict(self) -> dict[str, Any]:
        """A summary: the pixel counts, the range of each metric, and how many pixels each limiter has.

        >>> import qtwin_support as qtwin
        >>> qtwin.budget_map("nv-paper", {"stress": [[0.0, 1e6]]}).to_dict()["shape"]
        [1, 2]
        """
        valid = self._variables["valid"].values == 1
        ranges = {
            name: dict(zip(RANGE, json_values(value_range(v.values)), strict=True))
            for name, v in self._metrics().items()
        }
        limiters = {name: np.unique(flagged(self, name)[valid], return_counts=True) for name in LIMITED}
        return {
            "shape": list(valid.shape),
            "pixels": valid.size,
            "valid": int(valid.sum()),
            "masked": int((~valid).sum()),
            **ranges,
            "limiter": {
                name: dict(zip(names, counts.tolist(), strict=True))
                for name, (names, counts) in limiters.items()
            },
            "units": {name: variable.unit for name, variable in self._metrics().items()},
            "warnings": self.warnings,
            "backend": self.backend,
        }

    def _extent(self) -> str:
        return "{} x {} pixels".format(*self._sweep.shape)

    def _summary(self) -> list[Block]:
        valid = self._variables["valid"].values == 1
        limiters = {name: flagged(self, name)[valid] for name in LIMITED}
        counts = f"{valid.sum():,} valid pixels, {(~valid).sum():,} masked"
        return [summary_table(self._metrics(), self._sweep, limiters), counts]

    def _text_columns(self) -> dict[str, Variable]:
        return {f"{name}_limiter": Variable(PIXEL_DIMS, flagged(self, name), {}) for name in LIMITED}

    def _metrics(self) -> dict[str, Variable]:
        names = ["sensitivity", "bias", "rmse", *hooks(self.device).bias_maps, "shot_noise", "robustness"]
        return self._with_errors(names)


def flagged(result: BudgetMap, metric: str) -> np.ndarray:
    """The name of each pixel's limiter."""
    flags = result._variables[f"{metric}_limiter"]
    return np.array(flags.attrs["flag_meanings"].split(), dtype=object)[flags.values]
