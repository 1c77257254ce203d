"""What one cell of a job asks of the engine, found by solving it for one pair of realisations."""

import math
import warnings
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np

from qtwin_support.batch.sweep import Sweep
from qtwin_support.engine import solve
from qtwin_support.engine.backend import using
from qtwin_support.engine.gpu.cudensitymat_backend import ELEMENT_BYTES
from qtwin_support.engine.jet import Batched
from qtwin_support.engine.model import Model
from qtwin_support.engine.propagate.stepping import needs_steps
from qtwin_support.engine.segments import Segment, realisations_of, whole_batch
from qtwin_support.errors import InputError
from qtwin_support.sensors.channels.floor import linearised
from qtwin_support.sensors.channels.partial_sums import PartialSums, recording

# The host works for each trajectory, for each stepped segment and for the job. With fewer updates of a
# coordinate than these for each, no GPU can gain twofold. `python -m benchmarks gpu_bound` checks them.
LEAST_FOR_A_TRAJECTORY, LEAST_FOR_A_SEGMENT, LEAST_FOR_A_JOB = 150, 1e7, 1e8


@dataclass
class Workload:
    """A back end that counts, for one realisation of a cell, and leaves the solving to the CPU."""

    updates: float = 0
    """Of a coordinate or its tangent, in the step loop."""
    stepped_segments: int = 0
    elements: int = 0
    """Of the density matrices and their tangents, in the largest solve."""
    holds_noise = False

    def propagate(
        self, model: Model, initial: Any, segments: Sequence[Segment], rows: np.ndarray
    ) -> list[Batched]:
        reduction, start = solve.prepare(model, initial, segments, rows)
        keys, shape = whole_batch(start.values(), segments)
        members = len(keys) * math.prod(shape) // max(realisations_of(segments), 1)
        self.elements = max(self.elements, members * model.levels**2)
        for segment, blocks in zip(segments, reduction.blocks, strict=True):
            size = sum(len(block.coordinates) for block in blocks if needs_steps(block, segment))
            self.updates += members * size * float(np.mean(segment.steps))
            self.stepped_segments += size > 0
        with using(None):
            return solve._propagate(model, initial, segments, rows)


def rehearse(sweep: Sweep) -> Workload:
    """The work of one reading in the middle of the sweep."""
    samples = sweep.batch().sample_count()
    middle = tuple(slice(n // 2, n // 2 + 1) for n in sweep.shape)
    found, pairs = Workload(), max(samples // 2, 1)
    # The job itself says what is wrong with its input.
    with warnings.catch_warnings(), np.errstate(all="ignore"), suppress(InputError):
        warnings.simplefilter("ignore")
        with using(found), recording(PartialSums(0, pairs)):
            linearised(sweep.batch(middle, spare_axis=samples > 0)).read()
    return found


def suits_a_gpu(sweep: Sweep, coalitions: bool) -> bool:
    """Whether the step loop so outweighs the host's work that a GPU could be twice as fast as a core."""
    whole, work = sweep.batch(), rehearse(sweep)
    # Shared noise is mostly added to a reading, and not solved with it.
    solved = [m for m in whole.mechanisms() if not m.name.endswith("_noise")] if coalitions else []
    trajectories = math.prod(sweep.shape) * max(whole.sample_count(), 1) * 2 ** len(solved)
    least = max(LEAST_FOR_A_JOB, LEAST_FOR_A_SEGMENT * work.stepped_segments)
    return work.updates >= LEAST_FOR_A_TRAJECTORY and work.updates * trajectories >= least


def dense_reading_bytes(sweep: Sweep) -> float:
    """The memory of one reading of one cell, in cuDensityMat's whole density matrices."""
    whole = sweep.batch()
    at_once = min(whole.sample_count(), whole.relative_cost()) or 1
    return ELEMENT_BYTES * rehearse(sweep).elements * at_once
