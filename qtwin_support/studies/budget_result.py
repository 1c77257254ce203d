"""A budget, and the questions that can be put to it afterwards."""

from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from qtwin_support.attribution.shapley import leave_one_out, pair_interactions
from qtwin_support.errors import InputError
from qtwin_support.studies.result import Result
from qtwin_support.studies.sweep import Sweep, Variable
from qtwin_support.studies.tables import number_text, summary_text, table_text, with_unit
from qtwin_support.units import prefixed_unit

if TYPE_CHECKING:
    import xarray as xr

METRICS = ("sensitivity", "bias", "robustness")


def largest(shares: np.ndarray) -> np.ndarray:
    """Which share is largest in size, counting from 1; 0 where none is above zero or the cell is masked."""
    return np.concatenate([np.zeros((1, *shares.shape[1:])), np.nan_to_num(np.abs(shares))]).argmax(axis=0)


class Budget(Result):
    """The result of `budget`. It prints as a table that names the limiter of each metric."""

    _kind: ClassVar[str] = "budget"

    def limiters(self) -> "xr.Dataset":
        """For each metric, the mechanism or drift with the largest share; 'none' if every share is zero."""
        return self._dataset({metric: (self._sweep.dims, self._limiter(metric)) for metric in METRICS})

    def interactions(self) -> "xr.Dataset":
        """How far the mechanisms fail to add, for `sensitivity` and `bias`.

        `*_interaction` (mechanism, partner) is the Shapley interaction index. `*_leave_one_out` is what
        switching one mechanism off gains, and `*_residual` the part of the total that those gains miss.
        """
        variables: dict[str, Any] = {}
        dims = self._sweep.dims
        for metric in METRICS[:2]:
            game = self._variables[f"coalition_{metric}"]
            attrs = {"units": game.unit}
            effects, residual = leave_one_out(game.values)
            variables |= {
                f"{metric}_interaction": (
                    ("mechanism", "partner", *dims),
                    pair_interactions(game.values),
                    attrs,
                ),
                f"{metric}_leave_one_out": (("mechanism", *dims), effects, attrs),
                f"{metric}_residual": (dims, residual, attrs),
            }
        return self._dataset(variables).assign_coords(partner=self._coords["mechanism"].values)

    def optimum(self) -> "xr.Dataset":
        """Every variable at the swept `intensity` that gives the best sensitivity."""
        if "intensity" not in self._sweep.dims:
            raise InputError(
                "an optimum needs a sweep of intensity. Add one, or leave a measured device's unset."
            )
        return self.data.isel(intensity=self.data.sensitivity.fillna(np.inf).argmin("intensity"))

    def to_dict(self) -> dict[str, Any]:
        found = super().to_dict() | {
            "limiter": {metric: self._limiter(metric).tolist() for metric in METRICS}
        }
        if best := self._best():
            found["optimum_intensity"] = float(best["intensity"].values)
        return found

    def _best(self) -> dict[str, Variable]:
        """`optimum` without xarray, for a sweep of the intensity alone; else nothing."""
        if self._sweep.dims != ("intensity",) or "intensity" not in self._sweep.fields:
            return {}
        k = self._variables["sensitivity"].values.argmin()
        return {
            name: Variable(v.dims[:-1], v.values[..., k], v.attrs)
            for name, v in (self._variables | self._sweep.fields).items()
        }

    def _optimum_text(self, best: dict[str, Variable]) -> str:
        intensity = float(best.pop("intensity").values)
        title = f"At the best of these intensities, {number_text(intensity, 'W/m^2')}"
        device = self.device.model_copy(update={"name": title})
        text = repr(Budget(best, self._coords, Sweep(device)))
        eta, bias = (float(best[name].values) for name in METRICS[:2])
        if not (bias and np.isfinite(eta + bias)):
            return text
        time = number_text((eta / bias) ** 2, "s")
        return f"{text}\n\nThe shot noise falls below the bias after {time} of averaging."

    def __repr__(self) -> str:
        own = list(self.device.budget_outputs())
        shown = (
            [*own, "sensitivity", "bias", "shot_noise"]
            if own
            else ["sensitivity", "bias", "rmse", "robustness"]
        )
        limiters = {metric: self._limiter(metric) for metric in METRICS}
        if self._sweep.dims:
            table = summary_text(self._with_errors(shown), self._sweep, limiters)
            return f"{table}\n\n{self._optimum_text(best)}" if (best := self._best()) else table
        if limiters["robustness"] != "none":
            limiters["robustness"] = np.array(f"the drift of {limiters['robustness']}")
        metrics = self._with_errors([*METRICS, "shot_noise", "rmse", "nrmse", *own])
        tables = [summary_text(metrics, self._sweep, limiters), *map(self._shares_text, METRICS[:2])]
        return "\n\n".join([*tables, self._drifts_text()] if self.device.drift else tables)

    def _with_errors(self, names: list[str]) -> dict[str, Variable]:
        keys = (key for name in names for key in (name, f"{name}_error"))
        return {key: self._variables[key] for key in keys if key in self._variables}

    def _dataset(self, variables: dict[str, Any]) -> "xr.Dataset":
        import xarray as xr

        dims = {dim for variable in variables.values() for dim in variable[0]}
        return xr.Dataset(
            variables, {name: tuple(c) for name, c in self._coords.items() if set(c.dims) <= dims}
        )

    def _limiter(self, metric: str) -> np.ndarray:
        shares = self._variables[f"{metric}_share"]
        names = np.array(["none", *self._coords[shares.dims[0]].values], dtype=object)
        return np.asarray(names[largest(shares.values)], dtype=object)

    def _players(self, metric: str) -> list[tuple[str, float, float]]:
        """The name, the share and the metric without it, for each mechanism or drift."""
        shares: Variable = self._variables[f"{metric}_share"]
        names = map(str, self._coords[shares.dims[0]].values)
        return list(zip(names, shares.values, self._variables[f"{metric}_without"].values, strict=True))

    def _shares_text(self, metric: str) -> str:
        game, players = self._variables[f"coalition_{metric}"], self._players(metric)
        factor, unit = prefixed_unit(np.abs(game.values[np.isfinite(game.values)]).max(initial=0), game.unit)
        # Rounding first keeps a share of -1e-9 from printing as -0.000.
        rows = [
            [f"  {name}", f"{round(share / factor, 3) + 0:+.3f}", f"{round(rest / factor, 3) + 0:.3f}"]
            for name, share, rest in players
        ]
        if errors := self._variables.get(f"{metric}_share_error"):
            for row, error in zip(rows, errors.values, strict=True):
                row[1] += f" ± {error / factor:.3f}"
        ideal, total = (f"{round(game.values[k] / factor, 3) + 0:.3f}" for k in (0, -1))
        header = [with_unit(metric.capitalize(), unit), "share", "total without it"]
        return table_text(header, [["  ideal device", ideal], *rows, ["  total", total]])

    def _drifts_text(self) -> str:
        players = self._players("robustness")
        rows = [
            [f"  {name}", f"{100 * share:.1f} %", number_text(rest, "1")] for name, share, rest in players
        ]
        return table_text(["Robustness, by drift", "share", "total without it"], rows)
