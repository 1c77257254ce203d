"""Which back end the engine's solves go to. No sensor knows."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Protocol

import numpy as np

from qtwin_support.engine.jet import Batched
from qtwin_support.engine.model import Model
from qtwin_support.engine.segments import Segment


class Backend(Protocol):
    """A replacement for the CPU's path."""

    holds_noise: bool
    """Whether it wants the tables of its noise made on the GPU."""

    def propagate(
        self, model: Model, initial: Any, segments: Sequence[Segment], rows: np.ndarray
    ) -> list[Batched]:
        """Each of the readout `rows` applied to the model's coordinates after the segments."""


_ACTIVE: ContextVar[Backend | None] = ContextVar("backend", default=None)


def active_backend() -> Backend | None:
    """None stands for the CPU."""
    return _ACTIVE.get()


@contextmanager
def using(backend: Backend | None) -> Iterator[None]:
    token = _ACTIVE.set(backend)
    try:
        yield
    finally:
        _ACTIVE.reset(token)
