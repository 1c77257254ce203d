"""What one study has worked out about its noise: traces, tones and the transforms of a timing.

The coalitions, drifts and chunks of a study meet the same noise many times. A table of traces takes up to
34 MB, so nothing is kept once the study has returned.
"""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import lru_cache, wraps
from typing import Any, TypeVar, cast

Function = TypeVar("Function", bound=Callable[..., Any])
Caches = dict[Callable[..., Any], Callable[..., Any]]

# A thread that is given a copy of the context shares the dictionary.
_CACHES: ContextVar[Caches | None] = ContextVar("noise_caches", default=None)


@contextmanager
def noise_cache(caches: Caches | None = None) -> Iterator[None]:
    """Within the block, functions that are `cached_in_study` remember. An inner block joins the outer one.

    A worker process, which sees a study as separate tasks, passes the same `caches` for each.
    """
    if caches is None:
        caches = _CACHES.get()
    token = _CACHES.set({} if caches is None else caches)
    try:
        yield
    finally:
        _CACHES.reset(token)


def cached_in_study(maxsize: int) -> Callable[[Function], Function]:
    """`lru_cache` inside a `noise_cache` block, and no cache outside one.

    >>> draw = cached_in_study(maxsize=8)(lambda seed: [seed])
    >>> with noise_cache():
    ...     draw(1) is draw(1)
    True
    >>> draw(1) is draw(1)
    False
    """

    def decorate(function: Function) -> Function:
        @wraps(function)
        def cached(*arguments: Any) -> Any:
            if (caches := _CACHES.get()) is None:
                return function(*arguments)
            if function not in caches:
                caches.setdefault(function, lru_cache(maxsize)(function))
            return caches[function](*arguments)

        return cast(Function, cached)

    return decorate


def in_worker(study: str, task: Callable[[], Any]) -> Any:
    """Run a task in another process, where it shares its noise with the study's other tasks."""
    with noise_cache(_worker_caches(study)):
        return task()


@lru_cache(maxsize=1)
def _worker_caches(study: str) -> Caches:
    return {}


def forget_worker_noise() -> None:
    """For a worker that outlives the study."""
    _worker_caches.cache_clear()
