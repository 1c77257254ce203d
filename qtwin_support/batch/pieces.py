"""What a worker is handed: one chunk of a sweep, for all of its realisations or for a share of them."""

import itertools
from collections.abc import Callable, Generator, Mapping, Sequence
from contextlib import closing
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from qtwin_support.batch.backends import running_on
from qtwin_support.batch.checkpoint import Arrays, Checkpoint, Label
from qtwin_support.batch.executors import completed
from qtwin_support.batch.running import Run
from qtwin_support.display.progress import progress
from qtwin_support.sensors.channels.partial_sums import PartialSums, recording
from qtwin_support.sensors.device import Device


@dataclass(frozen=True)
class ChunkTask:
    """One chunk of a sweep, with all that a worker needs to solve it."""

    compute: Callable[[Device, int], Mapping[str, Any]]
    device: Device
    ndim: int
    random: bool
    backend: str

    def solve(self) -> Arrays:
        """The outputs of the chunk. A random output `x` comes with `x_error`."""
        with running_on(self.backend):
            if not self.random:
                return self.compute(self.device, self.ndim)
            found = self.compute(self.device, self.ndim + 1)
        replicated = {name: np.atleast_1d(x) for name, x in found.items()}
        errors = {f"{name}_error": _jackknife(x) for name, x in replicated.items()}
        return {name: x[..., 0] for name, x in replicated.items()} | errors

    def solve_share(self, share: int, shares: int) -> Arrays:
        """The sums over one share of the realisations."""
        # A GPU's first use takes averages of its own, which must not be recorded.
        with running_on(self.backend), recording(PartialSums(share, shares)) as partial:
            self.solve()
        return partial.sums

    def join(self, shares: Sequence[Arrays]) -> Arrays:
        """The outputs, from the sums of every share. They are added in order, whichever finished first."""
        with recording(PartialSums(sums={name: sum(share[name] for share in shares) for name in shares[0]})):
            return replace(self, backend="cpu").solve()


def solve_pieces(
    piece: Callable[[int], ChunkTask],
    count: int,
    shares: int,
    run: Run,
    checkpoint: Checkpoint | None,
    names: Sequence[str] = (),
) -> Generator[tuple[int, Arrays], None, None]:
    """The number and the outputs of each of `count` chunks, from the checkpoint or from the workers.

    A stored chunk that lacks any of the outputs `names` is solved again.
    """

    def task(k: int, share: int) -> Callable[[], Arrays]:
        return piece(k).solve if shares == 1 else partial(piece(k).solve_share, share, shares)

    def finished() -> Generator[tuple[Label, Arrays], None, None]:
        remaining = []
        for label in itertools.product(range(count), range(shares)):
            if checkpoint and (stored := checkpoint.read(label, names if shares == 1 else ())):
                yield label, stored
            else:
                remaining.append(label)
        workers = 1 if run.executor == "local" and len(remaining) <= 1 else run.workers
        tasks = ((label, task(*label)) for label in remaining)
        with closing(completed(tasks, run.executor, workers, run.scheduler)) as results:
            for label, arrays in results:
                if checkpoint:
                    checkpoint.write(label, arrays)
                yield label, arrays

    if checkpoint:
        checkpoint.begin()
    gathered: dict[int, dict[int, Arrays]] = {}
    with progress(count * shares) as advance, closing(finished()) as pieces:
        for (k, share), arrays in pieces:
            advance()
            gathered.setdefault(k, {})[share] = arrays
            if len(gathered[k]) == shares:
                sums = gathered.pop(k)
                yield k, arrays if shares == 1 else piece(k).join([sums[j] for j in range(shares)])


def _jackknife(replicated: np.ndarray) -> np.ndarray:
    """The standard error, from an estimate followed by the same with each group of samples left out."""
    groups = replicated.shape[-1] - 1
    if not groups:
        return np.zeros(replicated.shape[:-1])
    with np.errstate(all="ignore"):
        # Shifting by one of the values makes the error of a constant exactly zero.
        error = np.sqrt(groups - 1) * np.std(replicated[..., 1:] - replicated[..., 1:2], axis=-1)
    return np.where(np.isnan(error), np.inf, error)
