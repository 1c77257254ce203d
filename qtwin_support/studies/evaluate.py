"""Running a computation over a sweep, a chunk at a time, into labelled arrays."""

import math
import warnings
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from qtwin_support.batch.chunks import split_grid
from qtwin_support.batch.memory import check_fits
from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.sensors.device import Caution, Device
from qtwin_support.studies.sweep import Sweep, Variable

# Plain Ramsey readings in one chunk: about 100 MB of working memory.
CHUNK_READINGS = 2**19


class Output(NamedTuple):
    """A variable of a result: its unit, its description, and the labelled axis that it has, if any."""

    unit: str
    long_name: str
    dim: str | None = None


@dataclass(frozen=True)
class Study:
    """What to compute in each cell of a sweep."""

    compute: Callable[[Device], Mapping[str, Any]]
    """From a batched device to an array for each output, with any labelled axis first."""
    outputs: Mapping[str, Output]
    labels: Mapping[str, Sequence[str]]
    readings: float = 1
    """The working memory of one cell, in readings of the device."""


def evaluate(study: Study, sweep: Sweep) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The variables and the coordinates of a result."""
    for name in (*sweep.dims, *sweep.fields, *sweep.labels):
        if name in study.outputs or name in study.labels:
            raise InputError(f"'{name}' is part of this result, so a sweep cannot use the name too.")
    leading = {name: (len(study.labels[out.dim]),) if out.dim else () for name, out in study.outputs.items()}
    cells = math.prod(sweep.shape)
    check_fits(8 * cells * sum(map(math.prod, leading.values())), f"a sweep of {cells:,} cells")
    whole = sweep.batch()
    whole.check()

    arrays = {name: np.empty(shape + sweep.shape) for name, shape in leading.items()}
    for chunk in split_grid(sweep.shape, int(CHUNK_READINGS / (study.readings * whole.relative_cost()))):
        for name, values in study.compute(sweep.batch(chunk)).items():
            arrays[name][(slice(None),) * len(leading[name]) + chunk] = values

    variables = {
        name: Variable(
            ((out.dim,) if out.dim else ()) + sweep.dims,
            arrays[name],
            {"units": out.unit or "1", "long_name": out.long_name},
        )
        for name, out in study.outputs.items()
    }
    labelled = {dim: Variable((dim,), np.array(names, dtype=str), {}) for dim, names in study.labels.items()}
    return variables, {**sweep.fields, **sweep.labels, **labelled}


def announce(cautions: Iterable[Caution], sweep: Sweep) -> list[str]:
    """Warn of each caution that applies, naming its cells, and return the messages."""
    messages = [f"{c.message}{sweep.places(c.applies)}." for c in cautions if np.any(c.applies)]
    for message in messages:
        warnings.warn(message, PhysicsWarning, stacklevel=3)
    return messages
