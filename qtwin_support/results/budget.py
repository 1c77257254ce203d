"""A budget, and the questions that can be put to it afterwards."""

from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from qtwin_support.attribution.shapley import leave_one_out, pair_interactions
from qtwin_support.batch.sweep import Variable
from qtwin_support.display.text_tables import Block, Title, number_text
from qtwin_support.errors import InputError
from qtwin_support.results.budget_table import budget_table, next_steps, wander
from qtwin_support.results.limiters import leader
from qtwin_support.results.result import Result, slice_at
from qtwin_support.results.summary import summary_table
from qtwin_support.sensors.device import hooks

if TYPE_CHECKING:
    import xarray as xr

METRICS = ("sensitivity", "bias", "robustness")


class Budget(Result):
    """The result of `budget`. It prints as a table that names the limiter of each metric.

    The table gives the robustness R as the wander of the sensitivity, sqrt(R² - 1), in per cent. It folds
    the shares under a thousandth into one row, and ends with the removals that would gain most.

    >>> import qtwin_support as qtwin
    >>> qtwin.budget("nv-paper").data.sensitivity_share.dims
    ('mechanism',)
    """

    _kind = "budget"

    def limiters(self) -> "xr.Dataset":
        """For each metric, the mechanism or drift with the largest share; 'none' if nothing limits it.

        A mechanism whose removal would gain under a thousandth of the sensitivity is never its limiter, and a
        share that is only rounding names none. Where the shares dwarf the sensitivity, the limiter is the
        one whose removal gains most.

        >>> import qtwin_support as qtwin
        >>> qtwin.budget("nv-paper").limiters().sensitivity.item()
        'dephasing'
        """
        return self._dataset({metric: (self._sweep.dims, limiter(self, metric)) for metric in METRICS})

    def interactions(self) -> "xr.Dataset":
        """How far the mechanisms fail to add, for `sensitivity` and `bias`.

        `*_interaction` (mechanism, partner) is the Shapley interaction index. `*_leave_one_out` is what
        switching one mechanism off gains, and `*_residual` the part of the total that those gains miss.
        Each is in the unit of its metric.

        >>> import qtwin_support as qtwin
        >>> qtwin.budget("nv-paper").interactions().bias_interaction.dims
        ('mechanism', 'partner')
        """
        variables: dict[str, Any] = {}
        dims = self._sweep.dims
        for metric in METRICS[:2]:
            game = self._variables[f"coalition_{metric}"]
            attrs = {"units": game.unit}
            effects, residual = leave_one_out(game.values)
            pairs = pair_interactions(game.values)
            variables[f"{metric}_interaction"] = ("mechanism", "partner", *dims), pairs, attrs
            variables[f"{metric}_leave_one_out"] = ("mechanism", *dims), effects, attrs
            variables[f"{metric}_residual"] = dims, residual, attrs
        return self._dataset(variables).assign_coords(partner=self._coords["mechanism"].values)

    def optimum(self) -> "xr.Dataset":
        """Every variable, in SI, where the swept setting gives the best sensitivity.

        The sensor says which parameter is that setting. For NV it is `intensity`, in W/m², which a device
        with measured tables sweeps by itself. Here the count rate peaks at 10 MW/cm²:

        >>> import qtwin_support as qtwin
        >>> light = {"x": [1, 10, 100], "x_unit": "MW/cm^2", "y": [10, 50, 10], "unit": "Mcps"}
        >>> device = qtwin.load("nv-paper", photons="measured", leakage=0, measured={"count_rate": light})
        >>> print(f"{qtwin.budget(device).optimum().intensity:.0e}")
        1e+11
        """
        if (tuned := hooks(self.device).tuned) is None:
            raise InputError("this sensor has no setting with an optimum. Use `design` to find the best one.")
        if tuned not in self._sweep.dims:
            raise InputError(
                f"an optimum needs a sweep of {tuned}. Add one, or leave a measured device's unset."
            )
        others = tuple(dim for dim in self._sweep.dims if dim != tuned)
        return self.data.isel({tuned: self._dataset({"best": (others, _best_along(self, tuned))}).best})

    def save_report(
        self,
        path: str | PathLike[str],
        *,
        intervals: bool = False,
        uncertain: Mapping[str, Any] | None = None,
    ) -> None:
        """Write one HTML page that needs no other file, with the three budgets and the gain from each fix.

        Args:
            intervals: whether to add intervals from shot noise and from the device's stated errors, and
                the robustness by Monte Carlo.
            uncertain: adds intervals for parameters known within a range, as in {"t1": ("1 ms", "2 ms")}.

        >>> import tempfile, qtwin_support as qtwin
        >>> with tempfile.TemporaryDirectory() as folder:
        ...     qtwin.budget("nv-paper").save_report(f"{folder}/budget.html", intervals=True)
        """
        self._save_report(Path(path), sampled=intervals, ranges=uncertain)

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints, in SI: the variables, each `limiter`, and the best setting if it is swept.

        >>> import qtwin_support as qtwin
        >>> qtwin.budget("nv-paper").to_dict()["limiter"]["sensitivity"]
        'dephasing'
        """
        found = super().to_dict() | {"limiter": {m: limiter(self, m).tolist() for m in METRICS}}
        if self._sweep.dims and (best := one_device(self)):
            (tuned,) = self._sweep.dims
            found[f"optimum_{tuned}"] = best.device.get(tuned)
        return found

    def _summary(self) -> list[Block]:
        own = [name for name, output in self.device.budget_outputs().items() if not output.dim]
        if not self._sweep.dims:
            names = {metric: contributors(self, metric) for metric in METRICS}
            others, floor = ["shot_noise", "rmse", "nrmse", *own], hooks(self.device).floor
            return [budget_table(self._variables, names, self._limiter_names(), others, floor)]
        shown = self._with_errors([*own, "sensitivity", "bias", "shot_noise" if own else "rmse"])
        limiters = {metric: limiter(self, metric) for metric in METRICS}
        if not own:
            title = "robustness (% wander)"
            values = wander(self._variables["robustness"].values)
            shown[title] = Variable(self._sweep.dims, values, {"units": "1", "long_name": title})
            limiters[title] = limiters["robustness"]
        blocks: list[Block] = [summary_table(shown, self._sweep, limiters)]
        if best := one_device(self):
            (tuned,) = self._sweep.dims
            setting = number_text(best.device.get(tuned), self._sweep.parameters[tuned].unit)
            blocks += [Title(f"At the best {tuned} of these, {setting}"), *best._summary()]
            eta, bias = (float(best._variables[name].values) for name in METRICS[:2])
            if bias and np.isfinite(eta + bias):
                time = number_text((eta / bias) ** 2, "s")
                blocks.append(f"The shot noise falls below the bias after {time} of averaging.")
        return blocks

    def _details(self) -> list[Block]:
        if not (one := one_device(self)):
            return []
        return [
            *one._own_shares(),
            *next_steps(one._variables, contributors(one, "bias"), one._limiter_names()),
        ]

    def _limiter_names(self) -> dict[str, str]:
        return {metric: limiter(self, metric).item() for metric in METRICS}

    def _own_shares(self) -> list[str]:
        """A line for each of the sensor's own outputs that has an axis. They hold fractions."""
        lines = []
        for name, output in self.device.budget_outputs().items():
            if output.dim and name in self._variables:
                shares = zip(self._coords[output.dim].values, self._variables[name].values, strict=True)
                listed = ", ".join(f"{label} {100 * share:.0f} %" for label, share in shares)
                lines.append(f"The {output.long_name}: {listed}.")
        return lines

    def _text_columns(self) -> dict[str, Variable]:
        return {f"{m}_limiter": Variable(self._sweep.dims, limiter(self, m), {}) for m in METRICS}

    def _with_errors(self, names: list[str]) -> dict[str, Variable]:
        keys = (key for name in names for key in (name, f"{name}_error"))
        return {key: self._variables[key] for key in keys if key in self._variables}

    def _dataset(self, variables: dict[str, Any]) -> "xr.Dataset":
        import xarray as xr

        dims = {dim for variable in variables.values() for dim in variable[0]}
        return xr.Dataset(
            variables, {name: tuple(c) for name, c in self._coords.items() if set(c.dims) <= dims}
        )


def contributors(budget: Budget, metric: str) -> list[str]:
    """The mechanisms or the drifts that share a metric."""
    return [str(name) for name in budget._coords[budget._variables[f"{metric}_share"].dims[0]].values]


def limiter(budget: Budget, metric: str) -> np.ndarray:
    """In each cell, the name of the contributor that limits the metric, or 'none'."""
    names = np.array(["none", *contributors(budget, metric)], dtype=object)
    return np.asarray(names[leader(budget._variables, metric)], dtype=object)


def one_device(budget: Budget) -> Budget | None:
    """The budget if nothing is swept, or its optimum if the sensor's tuned parameter alone is."""
    sweep, tuned = budget._sweep, hooks(budget.device).tuned
    if tuned in sweep.parameters and sweep.dims == (tuned,):
        return slice_at(budget, {tuned: int(_best_along(budget, tuned))})
    return None if sweep.dims else budget


def _best_along(budget: Budget, dim: str) -> np.ndarray:
    """The position of the best sensitivity along one axis."""
    eta = budget._variables["sensitivity"].values
    return np.where(np.isnan(eta), np.inf, eta).argmin(axis=budget._sweep.dims.index(dim))
