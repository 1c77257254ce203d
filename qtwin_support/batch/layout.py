"""How a job is cut up, so that its chunks fit in memory and every worker has some."""

import math
from collections.abc import Callable

from qtwin_support.batch.executors import worker_count
from qtwin_support.batch.running import Run
from qtwin_support.chunks import Chunk, split_grid
from qtwin_support.engine.propagate.footprint import noting_footprints

# Below this working memory, in bytes, a chunk is mostly the fixed cost of setting up its solves.
WORTH_A_CHUNK = 2**26
# Chunks for each worker, so that the last one is no long wait and a checkpoint grows on the way.
ROUNDS = 4
_LEAST_SHARE = 256
# Fewer cells than this, of a plain budget, take less time than a second thread's turn at the fixed cost.
_WORTH_A_THREAD, _LIGHT_CELL_BYTES = 2**13, 2**16
# A cell counts as at least so many bytes. The chunks of a lower count gain nothing: they leave the cache.
_LEAST_CELL_BYTES = 2**13


def tried_cell_bytes(
    solve: Callable[[Chunk], object], shape: tuple[int, ...], declared: float, outside: float, run: Run
) -> float:
    """The working memory of a cell, from a trial at a corner of the grid. It is at most what is `declared`.

    A device declares what it needs if every matrix spans the whole grid, and few do. `outside` is what a
    cell needs outside the engine.
    """
    most = int(run.memory / declared)
    # The trial costs as much as setting up one more chunk. Where memory is so short, speed is not the aim.
    if declared <= _LEAST_CELL_BYTES or math.prod(shape) <= 2 * most or run.memory < WORTH_A_CHUNK:
        return declared
    with noting_footprints() as solves:
        solve(tuple(slice(0, 2) for _ in shape))
    sides = [span.stop for span in split_grid(shape, most)[0]]

    def size(tried: tuple[int, ...]) -> int:
        own = tried[: max(len(tried) - len(sides), 0)]
        spanned = (side for n, side in zip(reversed(tried), reversed(sides), strict=False) if n > 1)
        return math.prod(own) * math.prod(spanned)

    floats = max((sum(count * size(tried) for count, tried in held) for held in solves), default=math.inf)
    return min(declared, max(outside + 8 * floats / math.prod(sides), _LEAST_CELL_BYTES))


def spread(cells: int, cell_bytes: float, samples: int, shares: int, run: Run) -> dict[str, int]:
    """The most `cells` in a chunk, and the `shares` of the realisations, which are at least those given."""
    most = int(run.memory / cell_bytes)
    # A dry run calls no scheduler.
    workers = worker_count(run.executor, run.workers, None if run.dry_run else run.scheduler)
    threads = run.executor == "local"
    # A CPU's chunk is seconds of work, so one worker gains nothing from smaller ones.
    if workers > 1 or (run.checkpoint and run.backend != "cpu"):
        wanted = workers * (1 if threads and not run.checkpoint else ROUNDS)
        least = WORTH_A_CHUNK / cell_bytes
        if threads and not run.checkpoint and cell_bytes < _LIGHT_CELL_BYTES:
            least = max(least, _WORTH_A_THREAD)
        most = min(most, math.ceil(max(cells / wanted, least)))
    # Threads take turns at the fixed cost, and share the loops of a lone chunk. Processes do neither.
    if not threads:
        most = min(most, cells // workers)
        shares = max(shares, min(math.ceil(workers / cells), samples // _LEAST_SHARE))
    return {"cells": max(most, 1), "shares": shares}
