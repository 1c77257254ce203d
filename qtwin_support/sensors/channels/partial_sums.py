"""Splitting the realisations of a study between workers, without the study knowing.

A study takes the same averages in the same order each time it runs. So each worker runs it on a
share of the realisations and records the sums; run once more on their total, it gives the result.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from typing import Any

from qtwin_support.engine.jet import Batched, from_parts, parts_of


@dataclass
class PartialSums:
    """Records the sums of `share` out of `shares`. With no shares, it plays `sums` back."""

    share: int = 0
    shares: int = 0
    sums: dict[str, Any] = field(default_factory=dict)
    _calls: int = 0

    def summed(self, add_up: Callable[[range], list[Batched]], count: int) -> list[Batched]:
        self._calls += 1
        if self.shares:
            found = add_up(range(count * self.share // self.shares, count * (self.share + 1) // self.shares))
            for k, x in enumerate(found):
                self.sums |= {f"{self._calls},{k},{a},{b}": part for (a, b), part in parts_of(x).items()}
            return found
        parts: dict[int, dict[Any, Any]] = {}
        for name, part in self.sums.items():
            call, index, *key = name.split(",")
            if int(call) == self._calls:
                parts.setdefault(int(index), {})[tuple(key)] = part
        return [from_parts(parts[k]) for k in sorted(parts)]


_ACTIVE: ContextVar[PartialSums | None] = ContextVar("partial_sums", default=None)


@contextmanager
def recording(partial: PartialSums) -> Iterator[PartialSums]:
    token = _ACTIVE.set(partial)
    try:
        yield partial
    finally:
        _ACTIVE.reset(token)


def summed(add_up: Callable[[range], list[Batched]], count: int) -> list[Batched]:
    """add_up(range(count)), or as much of it as the active partial asks for."""
    partial = _ACTIVE.get()
    return partial.summed(add_up, count) if partial else add_up(range(count))
