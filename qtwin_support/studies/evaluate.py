"""Running a computation over a sweep, a chunk at a time, into labelled arrays."""

import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtwin_support.batch.chunks import Chunk, split_grid
from qtwin_support.batch.progress import progress
from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.memory import check_fits
from qtwin_support.sensors.device import Caution, Device, Output
from qtwin_support.studies.metrics import sensitivity
from qtwin_support.studies.sweep import Sweep, Variable

# Plain Ramsey readings in one chunk: about 100 MB of working memory.
CHUNK_READINGS = 2**19
# A sampled sensitivity whose relative error is larger than this is announced.
_UNRESOLVED = 0.25


@dataclass(frozen=True)
class Study:
    """What to compute in each cell of a sweep."""

    compute: Callable[[Device, int], Mapping[str, Any]]
    """From a device and its number of batch axes to each output, with any labelled axis first."""
    outputs: Mapping[str, Output]
    labels: Mapping[str, Sequence[str]]
    readings: float = 1
    """The working memory of one cell, in readings of the device."""
    reads_device: bool = True
    """Whether it takes readings, and so shares their cost and their randomness."""


def evaluate(study: Study, sweep: Sweep) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The variables and the coordinates of a result. A random variable `x` comes with `x_error`."""
    for name in (*sweep.dims, *sweep.fields, *sweep.labels):
        if name in study.outputs or name in study.labels:
            raise InputError(f"'{name}' is part of this result, so a sweep cannot use the name too.")
    whole = sweep.batch()
    random = study.reads_device and whole.replicates() > 0
    outputs = dict(study.outputs)
    if random:
        outputs |= {f"{name}_error": error_output(output) for name, output in outputs.items()}
    leading = {name: (len(study.labels[out.dim]),) if out.dim else () for name, out in outputs.items()}
    cells = math.prod(sweep.shape)
    check_fits(8 * cells * sum(map(math.prod, leading.values())), f"a sweep of {cells:,} cells")

    arrays = {name: np.empty(shape + sweep.shape) for name, shape in leading.items()}
    cost = study.readings * (whole.relative_cost() if study.reads_device else 1)
    chunks = split_grid(sweep.shape, int(CHUNK_READINGS / cost))
    with progress(len(chunks)) as advance:
        for chunk in chunks:
            for name, values in _solve_chunk(study, sweep, chunk, random).items():
                arrays[name][(slice(None),) * len(leading[name]) + chunk] = values
            advance()
    if sweep.valid is not None:
        for array in arrays.values():
            array[..., ~sweep.valid] = np.nan

    variables = {
        name: Variable(
            ((out.dim,) if out.dim else ()) + sweep.dims,
            arrays[name],
            {"units": out.unit or "1", "long_name": out.long_name},
        )
        for name, out in outputs.items()
    }
    labelled = {dim: Variable((dim,), np.array(names, dtype=str), {}) for dim, names in study.labels.items()}
    return variables, {**sweep.fields, **sweep.labels, **labelled}


def error_output(output: Output) -> Output:
    return output._replace(long_name=f"standard error of the {output.long_name}")


def _solve_chunk(study: Study, sweep: Sweep, chunk: Chunk, random: bool) -> Mapping[str, Any]:
    found = study.compute(sweep.batch(chunk, spare_axis=random), len(sweep.dims) + random)
    if not random:
        return found
    replicated = {name: np.atleast_1d(x) for name, x in found.items()}
    errors = {f"{name}_error": _jackknife(x) for name, x in replicated.items()}
    return {name: x[..., 0] for name, x in replicated.items()} | errors


def _jackknife(replicated: np.ndarray) -> np.ndarray:
    """The standard error, from an estimate followed by the same with each group of samples left out."""
    groups = replicated.shape[-1] - 1
    if not groups:
        return np.zeros(replicated.shape[:-1])
    with np.errstate(all="ignore"):
        # Shifting by one of the values makes the error of a constant exactly zero.
        error = np.sqrt(groups - 1) * np.std(replicated[..., 1:] - replicated[..., 1:2], axis=-1)
    return np.where(np.isnan(error), np.inf, error)


def check_possible(sweep: Sweep) -> None:
    """Refuse a sweep that has an impossible device in any cell."""
    for fault in sweep.batch().faults():
        if np.any(fault.applies):
            raise InputError(f"{fault.message}{sweep.places(fault.applies)}.")


def sensitivities(sweep: Sweep) -> np.ndarray:
    """The sensitivity alone, in each cell."""
    check_possible(sweep)
    study = Study(lambda device, _: {"eta": sensitivity(device)}, {"eta": Output("", "")}, {})
    return evaluate(study, sweep)[0]["eta"].values


def sensitivity_cautions(variables: Mapping[str, Variable]) -> Iterator[Caution]:
    eta = variables["sensitivity"].values
    yield Caution(
        np.isinf(eta),
        "the signal does not respond to the field, so the sensitivity is infinite: there is no contrast "
        "or no coherence, or the sequence is blind at this signal_frequency",
    )
    if "sensitivity_error" in variables:
        yield Caution(
            variables["sensitivity_error"].values > _UNRESOLVED * eta,
            "too little coherence is left to tell the sensitivity from sampling error. Raise realisations",
        )


def announce(cautions: Iterable[Caution], sweep: Sweep) -> list[str]:
    """Warn of each caution that applies, naming its cells, and return the messages."""
    counted = (c if sweep.valid is None else c._replace(applies=c.applies & sweep.valid) for c in cautions)
    messages = list(
        dict.fromkeys(f"{c.message}{sweep.places(c.applies)}." for c in counted if np.any(c.applies))
    )
    for message in messages:
        warnings.warn(message, PhysicsWarning, stacklevel=4)
    return messages
