"""Running a computation over a sweep, a chunk at a time, into labelled arrays."""

import itertools
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtwin_support.batch.layout import spread, tried_cell_bytes
from qtwin_support.batch.pieces import ChunkTask, solve_pieces
from qtwin_support.batch.running import DryRun, Plan, Run
from qtwin_support.batch.sweep import Sweep, Variable
from qtwin_support.batch.workload import dense_reading_bytes
from qtwin_support.chunks import Chunk, split_grid
from qtwin_support.errors import InputError, PhysicsWarning
from qtwin_support.memory import check_fits
from qtwin_support.noise.cache import noise_cache
from qtwin_support.sensors.declarations import Caution, Output
from qtwin_support.sensors.device import Device
from qtwin_support.sensors.metrics import sensitivity

JSON_WANTED = ContextVar("json_wanted", default=False)
"""Whether every number of the study in hand will be printed as JSON, so that too many are refused first."""

# One number as a Python float in a list, and then as text.
_JSON_BYTES = 80
# The working memory of one plain Ramsey reading.
READING_BYTES = 400
# The part of that which is not in the engine.
_OUTSIDE_BYTES = 80
# More realisations than this are shared between workers.
SHARE_SAMPLES = 16384
# A dry run describes a job that is too large for this machine, up to this many cells.
MAX_PLANNED_CELLS = 10**9
# A sampled sensitivity whose relative error is larger than this is announced.
_UNRESOLVED = 0.25
_OUT_OF_RANGE = (
    "a parameter is so far from those of a real device that rounding leaves no answer. "
    "Check the values and their units"
)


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
    name: str = ""
    """What a checkpoint knows it by."""
    plain: bool = False
    """Whether it does nothing but take readings and add them up, so that a trial shows its memory."""


def evaluate(
    study: Study, sweep: Sweep, run: Run | None = None
) -> tuple[dict[str, Variable], dict[str, Variable]]:
    """The variables and the coordinates of a result. A random variable `x` comes with `x_error`."""
    for name in (*sweep.dims, *sweep.parameters, *sweep.labels):
        if name in study.outputs or name in study.labels:
            raise InputError(f"'{name}' is part of this result, so a sweep cannot use the name too.")
    run, whole = run or Run(), sweep.batch()
    samples = whole.sample_count() if study.reads_device else 0
    outputs = dict(study.outputs)
    if samples:
        outputs |= {f"{name}_error": error_output(output) for name, output in outputs.items()}
    leading = {name: (len(study.labels[out.dim]),) if out.dim else () for name, out in outputs.items()}
    cells = math.prod(sweep.shape)
    size = 8 * cells * sum(map(math.prod, leading.values()))
    if not run.dry_run or cells > MAX_PLANNED_CELLS:
        check_fits(size, f"a sweep of {cells:,} cells")
    if JSON_WANTED.get() and not run.dry_run:
        check_json_fits(size // 8)
    # Only now, since a rule that relates two swept parameters makes an array as large as their grid.
    if study.reads_device:
        check_possible(sweep)

    cell_bytes = READING_BYTES * study.readings * (whole.relative_cost() if study.reads_device else 1)
    if run.backend == "cudensitymat":
        cell_bytes += study.readings * dense_reading_bytes(sweep)
    if study.plain and run.backend == "cpu" and not samples and whole.runs_on_gpu():

        def trial(corner: Chunk) -> object:
            return study.compute(sweep.batch(corner), len(sweep.dims))

        cell_bytes = tried_cell_bytes(trial, sweep.shape, cell_bytes, _OUTSIDE_BYTES * study.readings, run)
    shares = max(math.ceil(samples / SHARE_SAMPLES), 1)
    layout = spread(cells, cell_bytes, samples, shares, run)
    checkpoint = run.open_checkpoint(study.name, sweep, layout)
    layout = checkpoint.layout if checkpoint else layout
    chunks, shares = split_grid(sweep.shape, layout["cells"]), layout["shares"]
    largest = int(cell_bytes * math.prod(span.stop - span.start for span in chunks[0]))
    if run.dry_run:
        count, pieces = len(chunks) * shares, itertools.product(range(len(chunks)), range(shares))
        finished = sum(map(checkpoint.has, pieces)) if checkpoint else 0
        raise DryRun(Plan(cells, samples, count, finished, size, largest, run.backend, run.executor))

    if run.backend == "cpu" and not run.scheduler and largest <= run.memory:
        check_fits(largest, "memory: a chunk of this sweep", "Give each worker less.")

    def piece(k: int) -> ChunkTask:
        device = sweep.batch(chunks[k], spare_axis=samples > 0)
        return ChunkTask(study.compute, device, len(sweep.dims), samples > 0, run.backend)

    arrays = {name: np.empty(shape + sweep.shape) for name, shape in leading.items()}
    solved = solve_pieces(piece, len(chunks), shares, run, checkpoint, list(outputs))
    with noise_cache(), closing(solved):
        for k, found in solved:
            for name in outputs:
                cells_of_chunk: Any = (..., *chunks[k])
                arrays[name][cells_of_chunk] = found[name]
    _check_defined({name: arrays[name] for name, out in study.outputs.items() if out.long_name}, sweep)
    if sweep.valid is not None:
        for array in arrays.values():
            array[..., ~sweep.valid] = np.nan

    variables = {}
    for name, out in outputs.items():
        dims = (out.dim, *sweep.dims) if out.dim else sweep.dims
        variables[name] = Variable(dims, arrays[name], {"units": out.unit or "1", "long_name": out.long_name})
    labelled = {dim: Variable((dim,), np.array(names, dtype=str), {}) for dim, names in study.labels.items()}
    return variables, {**sweep.parameters, **sweep.labels, **labelled}


def _check_defined(arrays: Mapping[str, np.ndarray], sweep: Sweep) -> None:
    """Refuse a result that has no number for its first output, and warn of any other NaN.

    `arrays` leaves out the outputs without a long name, which a search uses and no user sees.
    """
    valid = np.broadcast_to(True if sweep.valid is None else sweep.valid, sweep.shape)
    lost = {
        name: np.isnan(x).reshape(-1, *sweep.shape).any(axis=0) & valid
        for name, x in arrays.items()
        if x.size
    }
    if not (names := [name for name, cells in lost.items() if cells.any()]):
        return
    main = "sensitivity" if "sensitivity" in lost else next(iter(lost))
    if lost[main][valid].all():
        raise InputError(f"the {main.replace('_', ' ')} cannot be computed: {_OUT_OF_RANGE}.")
    where = sweep.places(np.any([lost[name] for name in names], axis=0))
    listed = ", ".join(names[:3]) + (" and others" if len(names) > 3 else "")
    warnings.warn(f"there is no number for {listed}: {_OUT_OF_RANGE}{where}.", PhysicsWarning, stacklevel=5)


def error_output(output: Output) -> Output:
    return output._replace(long_name=f"standard error of the {output.long_name}")


def check_possible(sweep: Sweep) -> None:
    """Refuse a sweep that has an impossible device in any cell."""
    for fault in sweep.batch().faults():
        if np.any(fault.applies):
            raise InputError(f"{fault.message}{sweep.places(fault.applies)}.")


def sensitivities(sweep: Sweep) -> np.ndarray:
    """The sensitivity alone, in each cell."""
    study = Study(lambda device, _: {"eta": sensitivity(device)}, {"eta": Output("", "")}, {})
    return evaluate(study, sweep)[0]["eta"].values


def sensitivity_cautions(variables: Mapping[str, Variable]) -> Iterator[Caution]:
    eta = variables["sensitivity"].values
    yield Caution(np.isnan(eta), f"there is no number for the sensitivity: {_OUT_OF_RANGE}")
    yield Caution(
        np.isinf(eta),
        "the signal does not respond to what is sensed, so the sensitivity is infinite: there is no "
        "contrast or no coherence, or the sequence is blind to this signal",
    )
    if "sensitivity_error" in variables:
        yield Caution(
            variables["sensitivity_error"].values > _UNRESOLVED * eta,
            "too little coherence is left to tell the sensitivity from sampling error. Raise realisations",
        )


def announce(cautions: Iterable[Caution], sweep: Sweep) -> list[str]:
    """Warn of each caution that applies, naming its cells, and return the messages."""
    places = ((c.message, c.applies if sweep.valid is None else c.applies & sweep.valid) for c in cautions)
    messages = list(dict.fromkeys(f"{text}{sweep.places(where)}." for text, where in places if np.any(where)))
    for message in messages:
        # `evaluate` has warned of these, and they are only kept with the result.
        if _OUT_OF_RANGE not in message:
            warnings.warn(message, PhysicsWarning, stacklevel=4)
    return messages


def check_json_fits(count: int) -> None:
    check_fits(_JSON_BYTES * count, f"JSON of {count:,} numbers", "Save the result as netCDF or CSV.")
