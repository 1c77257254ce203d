"""Which readout tells the drifting parameters apart, by the conditioning of its Fisher matrix."""

import warnings
from collections.abc import Mapping
from typing import Any

import numpy as np
from scipy.sparse.csgraph import connected_components

from qtwin_support.display.text_tables import Block, TextTable
from qtwin_support.engine.fisher import fisher_matrix
from qtwin_support.engine.jet import tangent, variable
from qtwin_support.errors import InputError, InputWarning, naming, quoted
from qtwin_support.sensors.loading.build import DeviceSource
from qtwin_support.studies.adaptation.family import Family
from qtwin_support.studies.adaptation.readouts import Readout, Scans, candidates
from qtwin_support.studies.adaptation.report import Report, data_set, figure_text, labelled

MAX_READOUTS = 64
# Past this condition number, a mixture of parameters is measured a thousand times worse than each alone.
WORST_CONDITION = 1e6
# A response below this part of the counts, for one rms of drift, is rounding.
_UNSEEN = 1e-12
# A parameter belongs to an unresolved mixture if it has this much of the weight in it.
_INVOLVED = 1e-4


class Ranking(Report):
    """Readouts from the best to the worst. `rank_readouts` describes `data`."""

    def _shown(self) -> list[Block]:
        data, rows, confused = self.data, [], []
        for name in data.readout.values:
            row = data.sel(readout=name)
            numbers = [row.condition, row.resolved_condition, row.resolution.max()]
            counted = [str(row[x].item()) for x in ("points", "rank")]
            rows.append([str(name), *counted, *(figure_text(x.item()) for x in numbers)])
            if row.unresolved.item():
                confused.append([str(name), row.unresolved.item()])
        tables = [TextTable(["readout", "points", "rank", "condition", "within rank", "error/drift"], rows)]
        if confused:
            tables.append(TextTable(["readout", "cannot tell apart"], confused, "ll"))
        return self._titled(f"readouts of {', '.join(data.drift.values)}", *tables)


def rank_readouts(
    device: DeviceSource, readouts: Mapping[str, Scans] | None = None, *, shots: int = 12_000
) -> Ranking:
    r"""Rank readouts by how well they separate the parameters that drift in an NV device.

    Poisson counts with means :math:`\mu_m` hold the Fisher matrix
    :math:`F_{ab} = \sum_m \partial_a\mu_m\,\partial_b\mu_m/\mu_m`. Scaled to a unit diagonal, it
    depends neither on units nor on the sizes of the drifts. Readouts are ordered by its rank (the
    eigenvalues within a factor of a million of the largest), then by the condition within that rank.

    Args:
        device: a loaded NV device, a preset or a device file. Its `drift` names the parameters.
        readouts: up to 64 of your own, to rank among the built-in ones. Each is a list of up to 64
            scans and has up to 4,096 points. A scan gives a `sequence` (Ramsey by default) and a value, a
            list or a range for any of `tau`, `detuning_error` and `amplitude_error`, which form a
            grid. The last two come on top of the device's own errors.
        shots: the shots of one probe, shared evenly by its points.

    Returns:
        A result that prints as a table. For each `readout`, its `data` holds `points`, `rank`,
        `condition` (infinite unless the rank is full), `resolved_condition`, `unresolved` (text),
        the `fisher` matrix in units of each `drift`'s rms, and `resolution`, the Cramér-Rao bound
        as a part of that rms (infinite for a parameter that cannot be told from others). The table
        prints the worst of these as `error/drift`.

    >>> ranking = rank_readouts("nv-paper", {"mine": [{"tau": "0.2us:3us:12", "detuning_error": "1 MHz"}]})
    >>> ranking.data.unresolved.sel(readout="several sequences").item()
    'field + temperature_offset'
    """
    own = {} if readouts is None else readouts
    if not isinstance(own, Mapping) or len(own) > MAX_READOUTS or not all(isinstance(x, str) for x in own):
        raise InputError(
            f"readouts: needs up to {MAX_READOUTS} names with lists of scans, as in "
            f"{{'mine': [{{'tau': '0.2us:2us:8'}}]}}, but is {quoted(readouts)}."
        )
    family, rows = Family(device), {}
    # The user's own come first, so that a mistake in one is named before any time is spent.
    for name, scans in {**own, **candidates(family.device), **own}.items():
        try:
            with naming(f"readout {quoted(name)}"):
                readout = Readout(family, scans)
        except InputError as error:
            if name in own:
                raise
            warnings.warn(f"left out {error}", InputWarning, stacklevel=2)
        else:
            rows[name] = _judge(readout, readout.checked_shots(shots))
    order = sorted(rows, key=lambda name: (-rows[name]["rank"], rows[name]["resolved_condition"]))
    described = {
        "points": ("", "points in a probe"),
        "rank": ("", "mixtures of the parameters that are resolved"),
        "condition": ("", "condition number of the scaled Fisher matrix"),
        "resolved_condition": ("", "condition number within the rank"),
        "unresolved": ("", "parameters that cannot be told apart"),
        "resolution": ("drift", "Cramér-Rao bound, over the rms drift"),
        "fisher": ("drift other_drift", "Fisher matrix, times both rms drifts"),
    }
    variables = {
        key: labelled(f"readout {dims}", [rows[name][key] for name in order], "", long_name)
        for key, (dims, long_name) in described.items()
    }
    coords = {"readout": order, "drift": family.parameters, "other_drift": family.parameters}
    cautions = family.announce_cautions(np.zeros((1, len(family.parameters))))
    data = data_set("ranking", family.device, variables, coords, cautions, shots=int(shots))
    return Ranking(data, family.device)


def _judge(readout: Readout, shots: int) -> dict[str, Any]:
    family = readout.family
    names, count = np.array(family.parameters), len(family.parameters)
    means, slopes = readout.means_and_slopes(np.zeros((1, count)), shots)
    # A log-normal parameter moves by a little less than its rms for one unit of its deviate.
    moved = family.values([variable(0.0, "deviate")] * count)
    stretch = [family.sizes[name] / (tangent(moved[name], "deviate") or np.inf) for name in family.parameters]
    responses = np.array(slopes)[:, 0] * np.array(stretch)[:, None]
    responses = np.where(np.abs(responses) > _UNSEEN * means, responses, 0.0)
    fisher = fisher_matrix(means[0], list(responses))

    seen = np.diag(fisher) > 0
    scale = np.sqrt(np.where(seen, np.diag(fisher), 1.0))
    weights, vectors = np.linalg.eigh(fisher / np.outer(scale, scale))
    resolved = weights > max(weights[-1], 1) / WORST_CONDITION
    hidden = vectors[:, ~resolved] @ vectors[:, ~resolved].T
    lost = np.diag(hidden) > _INVOLVED
    group = connected_components(np.abs(hidden) > _INVOLVED, directed=False)[1]
    mixtures = [" + ".join(names[lost & (group == k)]) for k in dict.fromkeys(group[lost & seen])]
    bounds = np.sqrt(np.sum(vectors[:, resolved] ** 2 / weights[resolved], axis=1)) / scale
    within = weights[-1] / weights[resolved][0] if resolved.any() else np.inf
    return {
        "points": readout.points,
        "rank": int(resolved.sum()),
        "condition": within if resolved.all() else np.inf,
        "resolved_condition": within,
        "unresolved": "; ".join([*mixtures, *(f"{name} (unseen)" for name in names[~seen])]),
        "resolution": np.where(lost, np.inf, bounds),
        "fisher": fisher,
    }
