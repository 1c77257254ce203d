"""Compiling a loop with numba, and keeping the machine code where that is possible."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

from numba import njit
from numba.core.caching import FunctionCache

from qtwin_support.display.progress import say_once

_COMPILING = "qtwin is compiling a kernel for this machine. That takes some seconds, on a first run only."


def compiled(**options: Any) -> Callable[[Callable[..., Any]], Any]:
    """`njit` with a cache and without the GIL. A cache that fails costs only the time to compile again."""

    def decorate(function: Callable[..., Any]) -> Any:
        dispatcher: Any = njit(nogil=True, **options)(function)
        # This is all that `cache=True` does. numba raises RuntimeError if no folder can be written.
        with suppress(RuntimeError, OSError):
            dispatcher._cache = _OptionalCache(function)
        compile_uncached = dispatcher._compiler.compile

        def announced(*signature: Any) -> Any:
            say_once(_COMPILING)
            return compile_uncached(*signature)

        dispatcher._compiler.compile = announced
        return dispatcher

    return decorate


class _OptionalCache(FunctionCache):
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
