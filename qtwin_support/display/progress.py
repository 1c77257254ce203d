"""A progress bar for long work, where someone is watching, and a note of why it waits."""

import sys
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from typing import Any

# Work that ends sooner than this (s) shows no bar.
DELAY = 1.0


def _kernel() -> Any:
    ipython = sys.modules.get("IPython")
    return getattr(ipython and ipython.get_ipython(), "kernel", None)


def is_watched() -> bool:
    """Whether this is a terminal or a live notebook, and not a log, a book build or papermill."""
    if (kernel := _kernel()) is None:
        return sys.stderr.isatty()
    # Only a front end with a person at it offers to answer input().
    return bool(kernel.get_parent().get("content", {}).get("allow_stdin"))


@cache
def say_once(message: str) -> None:
    """Write a line to standard error, but not into a notebook that nobody watches, which would keep it."""
    # The process's own stream, since a transcript of a command captures `sys.stderr`.
    stream = sys.__stderr__ if _kernel() is None else is_watched() and sys.stderr
    if stream:
        with suppress(OSError, ValueError):
            print(message, file=stream, flush=True)


@contextmanager
def progress(total: int) -> Iterator[Callable[[], None]]:
    """Give a function to call after each of `total` pieces. The bar is removed at the end."""
    if not is_watched():
        yield lambda: None
        return
    from rich.console import Console
    from rich.progress import Progress

    bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
    task = bar.add_task("Solving", total=total if total > 1 else None)
    timer = threading.Timer(DELAY, bar.start)
    timer.start()
    try:
        yield lambda: bar.advance(task)
    finally:
        timer.cancel()
        timer.join()
        if bar.live.is_started:
            bar.stop()
