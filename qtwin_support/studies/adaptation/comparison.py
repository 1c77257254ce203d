"""Running the loop and other strategies on the same drifting devices, with the same budget of probes."""

import json
from os import PathLike
from typing import Any

import numpy as np

from qtwin_support.batch.evaluate import announce
from qtwin_support.batch.sweep import Sweep
from qtwin_support.display.text_tables import Block, TextTable
from qtwin_support.errors import InputError, naming, whole_number
from qtwin_support.memory import check_fits
from qtwin_support.sensors.declarations import Caution
from qtwin_support.studies.adaptation.campaign_result import Campaign, load_campaign
from qtwin_support.studies.adaptation.controller import FULL, MASKED, RULES, Controller, Decision, Training
from qtwin_support.studies.adaptation.family import Family
from qtwin_support.studies.adaptation.landscape import LossSurface
from qtwin_support.studies.adaptation.readouts import Readout
from qtwin_support.studies.adaptation.report import (
    SQUARE_TESLA,
    Report,
    data_set,
    field_variables,
    labelled,
    root_mean,
    standard_error,
)
from qtwin_support.units import Quantity, prefixed_unit

MAX_RUNS, MAX_ROUNDS, MAX_PROBES = 100_000, 100_000, 10**7
POLICIES = ("none", "scheduled", *RULES)


class Plant:
    """The simulated hardware: independent devices that drift. A controller sees only what `count` returns.

    Each deviate is an Ornstein-Uhlenbeck process with a correlation time of `memory` rounds. With
    probability `jumps` in a round it is drawn afresh, which is a sudden step. Both leave it standard
    normal, so at any time the devices are a sample of the family.
    """

    def __init__(self, readout: Readout, runs: int, memory: float, jumps: float) -> None:
        self._readout, self._family = readout, readout.family
        self._kept, self._jumps = np.exp(-1 / memory), jumps
        self._weather, self._photons = map(self._family.generator, ("drift", "loop counts"))
        self._independent = self._weather.standard_normal((runs, len(self._family.parameters)))
        self._history = [self._family.correlated(self._independent)]

    def count(self, shots: int) -> np.ndarray:
        """Probe every device: Poisson counts, of shape (runs, points)."""
        return self._photons.poisson(self._readout.means(self._history[-1], shots))

    def drift(self) -> None:
        shape = self._independent.shape
        kept = np.where(self._weather.random(shape) < self._jumps, 0.0, self._kept)
        fresh = self._weather.standard_normal(shape)
        self._independent = kept * self._independent + np.sqrt(1 - kept**2) * fresh
        self._history.append(self._family.correlated(self._independent))

    def reveal(self) -> np.ndarray:
        """The true deviates, (runs, rounds + 1, parameters), for scoring once the run is over."""
        return np.stack(self._history, axis=1)


class Comparison(Report):
    """How each policy fared. `compare_policies` describes `data`."""

    def _shown(self) -> list[Block]:
        data, rows = self.data, []
        factor, unit = prefixed_unit(float(data.rmse.min()), "T")

        def with_error(row: Any, name: str, sign: str = "") -> str:
            size, error = row[name].item() / factor, row[f"{name}_error"].item() / factor
            places = int(np.clip(1 - np.floor(np.log10(error or 1)), 0, 6))
            return f"{size:{sign}.{places}f} ± {error:.{places}f}"

        for name in data.policy.values:
            row = data.sel(policy=name)
            errors = [with_error(row, "rmse"), "" if name == MASKED else with_error(row, "excess", "+")]
            effort = [f"{row.steps.mean().item():.1f}", f"{row.shots.item():,}"]
            rows.append([str(name), *errors, with_error(row, "fresh_rmse"), *effort])
        header = ["policy", f"rms error ({unit})", "less masked", "before drift", "steps", "shots"]
        title = f"{data.sizes['run']:,} synthetic runs of {data.sizes['round']:,} rounds"
        return self._titled(title, TextTable(header, rows))


def compare_policies(
    campaign: Campaign | str | PathLike[str],
    *,
    runs: int = 32,
    rounds: int = 20,
    memory: float = 50.0,
    jumps: float = 0.01,
    period: int = 5,
    threshold: float = 0.01,
) -> Comparison:
    """Close the loop on simulated drifting devices, and compare six policies at an equal probe budget.

    In a round a device is probed, its knobs are set from the counts, it drifts, and it is scored.

    - `none` keeps the best fixed setting for the family, and has no use for probes.
    - `scheduled` spends the shots of `period` rounds on one probe, and then optimises every knob.
    - `full` optimises every knob after every probe.
    - `unmasked` takes gradient steps on every knob, as many as the gain law allows.
    - `masked` takes them on the block with the largest min(Shapley share, ceiling).
    - `masked by ceiling` takes them on the block with the largest ceiling.

    Args:
        campaign: from `run_campaign`, or its saved file. It gives the device and its seed, the
            knobs, the readout, the shots of a round, the meta-learned start and the gain law.
        runs: independent devices, 2 to 100,000.
        rounds: up to 100,000, with at most ten million runs x rounds.
        memory: the correlation time of every drift, in rounds. `inf` stops the smooth drift.
        jumps: the chance that a parameter takes a sudden step in a round.
        period: the rounds between two scheduled recalibrations.
        threshold: the least gain worth a step, as a part of the mean objective of tuned devices.

    Returns:
        A result that prints as a table. For each `policy`, its `data` holds `rmse`, its `excess` over
        that of `masked`, and `fresh_rmse` (scored before the round's drift), each with an `_error`
        over the runs, and the probe `shots` of a run. For each `run` and `round` it holds `objective`,
        `setting`, `block`, `steps`, and the `true_` and `estimated_` parameters at the probe.
        Errors are in T, and the objective is in T².

    >>> from qtwin_support.studies.adaptation import run_campaign
    >>> campaign = run_campaign("nv-paper", devices=4, knobs=["detuning_error"], iterations=0)
    >>> compare_policies(campaign, runs=2, rounds=2).data.shots.values.tolist()
    [0, 24000, 24000, 24000, 24000, 24000]
    """
    runs, rounds = whole_number("runs", runs, 2, MAX_RUNS), whole_number("rounds", rounds, 1, MAX_ROUNDS)
    if runs * rounds > MAX_PROBES:
        raise InputError(f"runs x rounds is {runs * rounds:,}, and the limit is {MAX_PROBES:,}. Use fewer.")
    check_fits(runs * rounds * 2000, f"a comparison of {runs * rounds:,} probes")
    period = whole_number("period", period, 1, MAX_ROUNDS)
    with naming("memory"):
        memory = Quantity(positive=True, infinite=True, hint="Give it in rounds.").parse(memory)
    with naming("jumps"):
        jumps = Quantity(low=0, high=1, hint="It is a probability.").parse(jumps)
    with naming("threshold"):
        threshold = Quantity(positive=True).parse(threshold)
    campaign = campaign if isinstance(campaign, Campaign) else load_campaign(campaign)
    training = training_of(campaign, threshold)
    shots, family = int(campaign.data.attrs["shots"]), training.landscape.family
    training.readout.checked_shots(shots * min(period, rounds))

    plant = Plant(training.readout, runs, memory, jumps)
    fixed = campaign.data.start_setting.sel(start="family optimum").values
    decisions, estimates, spent, misfits = _run(plant, training, fixed, runs, rounds, shots, period)
    truth = plant.reveal()
    blocks = np.where(decisions.steps > 0, np.array(training.landscape.blocks)[decisions.block], "")
    variables = {
        **_scores(training.landscape, truth, decisions.settings),
        "shots": labelled("policy", spent, "", "probe shots of a run"),
        "setting": labelled("policy run round knob", decisions.settings, "", "deployed setting"),
        "block": labelled("policy run round", blocks, "", "block that was adapted, if any"),
        "steps": labelled("policy run round", decisions.steps, "", "steps taken"),
        **field_variables(family, truth[:, :-1], "run round", "true"),
        **field_variables(family, estimates, "run round", "estimated"),
    }
    lost = (
        f"{misfits:,} probes were not explained by their fit: the drift has left the range that the readout "
        "can follow. Use a readout with shorter times"
    )
    cautions = announce([Caution(misfits > 0, lost)], Sweep(family.device))
    options: dict[str, Any] = {"period": period, "memory": memory, "jumps": jumps, "threshold": threshold}
    coords = {"policy": list(POLICIES), "knob": training.landscape.knobs, "round": np.arange(1, rounds + 1)}
    data = data_set("comparison", family.device, variables, coords, cautions, **options)
    return Comparison(data, family.device)


def training_of(campaign: Campaign, threshold: float) -> Training:
    data, family = campaign.data, Family(campaign.device)
    return Training(
        LossSurface(family, float(data.attrs["averaging"]), data.knob.values.tolist()),
        Readout(family, json.loads(data.attrs["readout"])),
        data.start_setting.sel(start="meta-learned").values,
        data.rate.isel(variance=-1).values,
        threshold * float(data.best_objective.mean()),
    )


def _run(
    plant: Plant, training: Training, fixed: np.ndarray, runs: int, rounds: int, shots: int, period: int
) -> tuple[Decision, np.ndarray, list[int], int]:
    """Decisions by (policy, run, round), the estimates, the shots of each policy, and the failed fits."""
    scheduled, steady = Controller(training, [FULL], runs), Controller(training, RULES, runs)
    still = np.zeros((1, runs), int)
    idle = held = Decision(training.landscape.spread(fixed, runs)[None], still, still)
    history, estimates, spent_at_once = [], [], 0
    for k in range(rounds):
        held = held._replace(steps=still)
        if k % period == 0:
            allowance = shots * min(period, rounds - k)
            held = scheduled.respond(plant.count(allowance), allowance)
            spent_at_once += allowance
        adapted = steady.respond(plant.count(shots), shots)
        history.append([np.concatenate(parts) for parts in zip(idle, held, adapted, strict=True)])
        estimates.append(steady.estimate)
        plant.drift()
    decisions = Decision(*(np.stack(parts, axis=2) for parts in zip(*history, strict=True)))
    spent = [0, spent_at_once, *[shots * len(estimates)] * len(RULES)]
    return decisions, np.stack(estimates, axis=1), spent, scheduled.misfits + steady.misfits


def _scores(landscape: LossSurface, truth: np.ndarray, settings: np.ndarray) -> dict[str, Any]:
    def objective(deviates: np.ndarray) -> np.ndarray:
        flat = deviates.reshape(-1, deviates.shape[-1])
        losses = [landscape.loss(flat, each.reshape(len(flat), -1)) for each in settings]
        return np.reshape(losses, settings.shape[:-1])

    drifted = objective(truth[:, 1:])
    # Rounds of one run are correlated, so a run is the independent sample.
    (rmse, parts), fresh = root_mean(drifted.mean(axis=-1)), root_mean(objective(truth[:, :-1]).mean(axis=-1))
    masked = POLICIES.index(MASKED)
    scores = {
        "rmse": ("rms error", rmse, parts),
        "excess": ("rms error less that of the masked loop", rmse - rmse[masked], parts - parts[masked]),
        "fresh_rmse": ("rms error before the round's drift", *fresh),
    }
    variables = {"objective": labelled("policy run round", drifted, SQUARE_TESLA, "mean square error")}
    for name, (title, size, samples) in scores.items():
        variables[name] = labelled("policy", size, "T", title)
        error = standard_error(samples)
        variables[f"{name}_error"] = labelled("policy", error, "T", f"standard error of {name}")
    return variables
