"""The `qtwin` command. It parses arguments and prints; the work is done in `studies`."""

import atexit
import gc
import os
import shutil
import sys
import warnings
from contextlib import redirect_stdout, suppress
from typing import Any, NoReturn, TextIO

from qtwin_support.cli.commands import app
from qtwin_support.display.terminal import displayable
from qtwin_support.errors import InputError, system_failures
from qtwin_support.files import protecting_inputs

_BYTE_CODE_BYTES = 10**8


def main() -> None:
    """Run the command. Bad input, or a failure of the system, ends it with one message and status 2."""
    # Python 3.11 keeps byte code that a full disk has cut short, and every later run fails on it.
    if _room_for_byte_code() < _BYTE_CODE_BYTES:
        sys.dont_write_bytecode = True
    # A short command would spend a sixth of its time searching its libraries' objects for garbage.
    gc.set_threshold(2000, 20, 100)
    atexit.register(gc.freeze)
    try:
        with warnings.catch_warnings(), protecting_inputs(), system_failures():
            warnings.showwarning = _show_warning
            with redirect_stdout(_Console(sys.stdout)):
                app(prog_name="qtwin")
    except InputError as error:
        _fail(str(error))
    except MemoryError:
        _fail("the memory ran out. Use fewer points or a smaller file, or allow more.")
    except KeyboardInterrupt:
        sys.exit(130)


def _room_for_byte_code() -> float:
    room = [float("inf")]
    with suppress(OSError):
        room += [shutil.disk_usage(place).free for place in (sys.prefix, __file__)]
    with suppress(ImportError):
        import resource

        room.append(resource.getrlimit(resource.RLIMIT_FSIZE)[0])
    return min(size for size in room if size >= 0)


class _Console:
    """Standard output, on which whatever a command prints is only text."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def write(self, text: str) -> int:
        if text == "":
            return 0
        try:
            self._stream.write(displayable(text))
            self._stream.flush()
        except BrokenPipeError:
            raise
        except OSError as error:
            # Python would try again on its way out, and complain a second time.
            with suppress(OSError):
                os.dup2(os.open(os.devnull, os.O_WRONLY), self._stream.fileno())
            raise InputError(f"standard output cannot be written ({error.strerror}).") from None
        return len(text)

    def flush(self) -> None:
        self._stream.flush()

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)


def _say(text: str) -> None:
    print(displayable(text, sys.stderr.encoding), file=sys.stderr)


def _fail(message: str) -> NoReturn:
    _say(f"error: {message}")
    sys.exit(2)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say(f"warning: {message}")
