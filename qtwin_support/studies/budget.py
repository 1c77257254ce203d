"""The error budget: three metrics, and each mechanism's share of them."""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

from qtwin_support.attribution.shapley import coalition_labels, shapley_values, without_each
from qtwin_support.batch.evaluate import Study, announce, check_possible, evaluate, sensitivity_cautions
from qtwin_support.batch.running import Run, RunOptions
from qtwin_support.batch.sweep import Sweep, Variable, make_sweep
from qtwin_support.noise.cache import noise_cache
from qtwin_support.results.budget import Budget
from qtwin_support.results.limiters import shares_mean_nothing
from qtwin_support.sensors import metrics
from qtwin_support.sensors.channels import floor
from qtwin_support.sensors.channels.noisy import shared_noise
from qtwin_support.sensors.declarations import Caution, Mechanism, Output
from qtwin_support.sensors.device import Device, hooks
from qtwin_support.sensors.linearity import curvature_cautions
from qtwin_support.sensors.loading.build import DeviceSource, load

# An output that only the warnings read. No sweep can have this name.
_CELLS_CHECKED = 5
_PERIOD = "period of the estimates"
# The memory of a reading with its sensitivity functions, against that of one without.
_RESPONSE_COST = 4


def budget(
    device: DeviceSource, *, sweep: Mapping[str, Any] | None = None, **run: Unpack[RunOptions]
) -> Budget:
    r"""The sensitivity, accuracy and robustness of a device, and what limits each.

    With signal :math:`p`, one-shot variance :math:`\sigma^2` and shot duration :math:`t`,

    .. math:: \eta = \frac{\sigma\sqrt t}{|\partial_b p|}, \qquad
              \beta = \frac{p - p_\mathrm{cal}}{\partial_b p_\mathrm{cal}}, \qquad
              R^2 = 1 + \sum_i (\sigma_i\,\partial_i \ln\eta)^2 .

    The bias has the unit of what is sensed (T for a magnetometer), the sensitivity that unit over
    √Hz, and the robustness none. Shared noise adds to :math:`\eta^2` half of the density that it gives the
    estimates at `analysis_frequency`.

    Args:
        device: a loaded device, a preset or a device file.
        sweep: values for any numeric parameters. A list or an array (in SI, or texts with units) or a
            range such as "1us:4us:20:log" becomes an axis named after its parameter. A `DataArray` keeps
            its own axes, which gives paired lists and pixel maps. With no sweep, a device with
            measured tables is swept over their range, unless it names a point in them.
        run: `backend`, `executor` and the other `RunOptions`.

    >>> result = budget("nv-paper")
    >>> round(float(result.data.sensitivity) * 1e12, 2), str(result.limiters().bias.values)
    (25.98, 'thermal')
    >>> budget("nv-paper", sweep={"tau": "0.1us:2us:5"}).data.bias_share.dims
    ('mechanism', 'tau')
    """
    device = load(device)
    grid = make_sweep(device, sweep)
    if not grid.dims:
        grid = make_sweep(device, device.default_sweep() | dict(sweep or {}))
    options = Run.of(run, grid, coalitions=True)
    with noise_cache():
        return Budget(*solve_budget(grid, options), options.backend)


def solve_budget(grid: Sweep, run: Run) -> tuple[dict[str, Variable], dict[str, Variable], Sweep, list[str]]:
    """The parts of a budget: its variables, its coordinates, its sweep and its warnings."""
    grid.batch().check_responds()
    if shared_noise(grid.batch()):
        check_possible(grid)
    variances = floor.phase_variances(grid.batch())
    solved = replace(grid, device=floor.with_weak(grid.device, floor.weak_channels(variances)))
    whole = solved.batch()
    mechanisms = whole.mechanisms()
    names = [mechanism.name for mechanism in mechanisms]
    study = Study(
        partial(_budget_arrays, mechanisms=mechanisms),
        {**_outputs(whole), **whole.budget_outputs()},
        {"mechanism": names, "drift": list(whole.drift), "coalition": coalition_labels(names)}
        | {out.dim: hooks(whole).labels[out.dim] for out in whole.budget_outputs().values() if out.dim},
        readings=_readings(whole, mechanisms),
        name="budget",
        plain=not shared_noise(whole),
    )
    variables, coords = evaluate(study, solved, run)
    cautions = [*whole.cautions(), *whole.bias_cautions()]
    if period := variables.pop(_PERIOD, None):
        variables.pop(f"{_PERIOD}_error", None)
        cautions += floor.analysis_cautions(whole, period.values)
    cautions += [*floor.floor_cautions(whole, variances), _share_caution(variables)]
    cautions += [*sensitivity_cautions(variables), *_edge_cautions(variables, grid), *run.cautions(grid)]
    cautions += _drift_cautions(solved)
    return variables, coords, grid, announce(cautions, grid)


def _readings(device: Device, mechanisms: Sequence[Mechanism]) -> float:
    """The working memory of a cell. A weak shared noise doubles the coalitions, but not the solves."""
    cheap = [mechanism for mechanism in mechanisms if not mechanism.costly]
    weak = sum(next(iter(mechanism.off)).startswith("noise.") for mechanism in cheap)
    solves = 2 ** (len(cheap) - weak) + 3 * len(device.drift)
    if not shared_noise(device):
        return solves
    return _RESPONSE_COST * solves + 2 ** len(mechanisms) / (8 * device.relative_cost())


def _share_caution(variables: Mapping[str, Variable]) -> Caution:
    return Caution(
        shares_mean_nothing(variables),
        "the shares of the sensitivity mean nothing, since a coalition has all but lost its signal and they "
        "dwarf the total. The limiter is the mechanism whose removal gains most: read `sensitivity_without`",
    )


def _drift_cautions(grid: Sweep) -> Iterator[Caution]:
    """A few cells across the sweep stand for all, since each takes two readings for every drift."""
    valid = np.arange(math.prod(grid.shape)) if grid.valid is None else np.flatnonzero(grid.valid)
    chosen = valid[np.unique(np.linspace(0, len(valid) - 1, _CELLS_CHECKED).astype(int))]
    sample = {
        path: np.broadcast_to(grid.aligned(variable), grid.shape).flat[chosen]
        for path, variable in grid.parameters.items()
    }
    for caution in curvature_cautions(grid.device.with_values(sample), ndim=1):
        yield caution._replace(applies=np.any(caution.applies))


def _edge_cautions(variables: Mapping[str, Variable], grid: Sweep) -> Iterator[Caution]:
    tuned = hooks(grid.device).tuned
    if tuned not in grid.parameters or grid.sizes.get(tuned, 0) < 3:
        return
    eta, setting = variables["sensitivity"].values, grid.aligned(grid.parameters[tuned])
    best = np.isfinite(eta) & (eta == eta.min(axis=grid.dims.index(tuned), keepdims=True))
    at_edge = (setting == setting.min()) | (setting == setting.max())
    yield Caution(
        best & at_edge, f"the best {tuned} is at the edge of the range, so the optimum may lie beyond it"
    )


def _outputs(device: Device) -> dict[str, Output]:
    units = metrics.metric_units(device)
    density, unit = units["sensitivity"], units["bias"]
    return {
        "sensitivity": Output(density, "sensitivity"),
        "bias": Output(unit, "bias"),
        "shot_noise": Output(unit, "shot noise"),
        "rmse": Output(unit, "RMSE"),
        "nrmse": Output("", "NRMSE"),
        "robustness": Output("", "robustness"),
        "sensitivity_share": Output(density, "Shapley share of the sensitivity", "mechanism"),
        "bias_share": Output(unit, "Shapley share of the bias", "mechanism"),
        "robustness_share": Output("", "fraction of R^2 - 1", "drift"),
        "sensitivity_without": Output(density, "sensitivity without the mechanism", "mechanism"),
        "bias_without": Output(unit, "bias without the mechanism", "mechanism"),
        "robustness_without": Output("", "robustness without the drift", "drift"),
        "coalition_sensitivity": Output(density, "sensitivity of the coalition", "coalition"),
        "coalition_bias": Output(unit, "bias of the coalition", "coalition"),
        **({_PERIOD: Output("s", "period")} if shared_noise(device) else {}),
    }


def _budget_arrays(device: Device, ndim: int, mechanisms: Sequence[Mechanism]) -> dict[str, np.ndarray]:
    def of_coalition(found: metrics.Observation, reference: metrics.Observation) -> tuple[Any, ...]:
        eta, bias = metrics.sensitivity_of(found), metrics.bias_of(found, reference)
        # Only the whole device's scatter is reported.
        whole = metrics.Observation(*(x[(slice(-1, None),) * len(mechanisms)] for x in found))
        return eta, bias, metrics.shot_noise_of(whole), whole.period

    sensitivity, bias, scatter, period = metrics.evaluate_coalitions(device, mechanisms, ndim, of_coalition)
    shot_noise = scatter[-1]
    responses = metrics.drift_responses(device, ndim)
    # A slope that has all but underflowed gives responses whose squares cannot be held.
    usable = (np.abs(responses) < 1e150).all(axis=0) & np.isfinite(sensitivity[-1])
    robustness = metrics.robustness_of(device, np.where(usable, responses, 0.0))
    return {
        "sensitivity": sensitivity[-1],
        "shot_noise": shot_noise,
        **metrics.errors_of(device, bias[-1], shot_noise),
        "robustness": np.where(usable, robustness.total, np.inf),
        "sensitivity_share": shapley_values(sensitivity),
        "bias_share": shapley_values(bias),
        "robustness_share": robustness.shares,
        "sensitivity_without": without_each(sensitivity),
        "bias_without": without_each(bias),
        "robustness_without": np.where(usable, robustness.without, np.inf),
        "coalition_sensitivity": sensitivity,
        "coalition_bias": bias,
        _PERIOD: period[-1],
        **device.budget_values(),
    }
