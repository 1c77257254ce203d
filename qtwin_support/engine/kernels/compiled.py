"""Compiling a loop with numba, and keeping the machine code where that is possible.

The cache and the notice rest on numba's private parts. Where a version lacks one, the loop runs without it.
"""

import hashlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import njit

from qtwin_support.display.progress import say_once

_COMPILING = "qtwin is compiling a kernel for this machine. That takes some seconds, on a first run only."
_ENGINE = Path(__file__).parents[1]


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit` with a cache and without the GIL. A cache that fails costs only the time to compile again."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher: Any = njit(nogil=True, **options)(function)
        # This is all that `cache=True` does. numba raises RuntimeError if no folder can be written.
        with suppress(RuntimeError, OSError, ImportError, AttributeError, TypeError):
            dispatcher._cache = _optional_cache()(function)
        with suppress(AttributeError):
            compile_uncached = dispatcher._compiler.compile

            def announced(*arguments: Any, **keywords: Any) -> Any:
                say_once(_COMPILING)
                return compile_uncached(*arguments, **keywords)

            dispatcher._compiler.compile = announced
        return dispatcher

    return decorate


@cache
def _engine_digest() -> bytes:
    """Of the engine's source, from which a kernel inlines helpers and freezes constants."""
    sources = sorted(_ENGINE.rglob("*.py"))
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).digest()


@cache
def _optional_cache() -> type:
    from numba.core.caching import FunctionCache

    class OptionalCache(FunctionCache):
        def __init__(self, function: Callable[..., Any]) -> None:
            super().__init__(function)
            # numba itself watches only the function's own file.
            self._cache_file._source_stamp = (self._cache_file._source_stamp, _engine_digest())

        def load_overload(self, sig: Any, target_context: Any) -> Any:
            try:
                return super().load_overload(sig, target_context)
            except Exception:  # A damaged file can raise any error.
                with suppress(OSError):
                    self.flush()
                return None

        def save_overload(self, sig: Any, data: Any) -> None:
            # The disk may be full, or the index damaged and read-only.
            with suppress(Exception):
                super().save_overload(sig, data)

    return OptionalCache
