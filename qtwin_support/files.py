"""Reading text as people save it, and writing files so that nothing is lost.

Every file is written through `atomic_write`. While a command runs, `protecting_inputs` keeps a list of
the files that it reads, and none of them can be written. `read_bytes` and `read_text` add to the list.
A reader that hands a path to a library calls `note_input` first.
"""

import codecs
import os
import shutil
import signal
import stat
import threading
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import dataclass, field
from pathlib import Path

from qtwin_support.errors import InputError, system_reason

# UTF-32 first: its little-endian mark begins with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8-sig",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}
_Identity = tuple[int, int]


@dataclass
class _Ledger:
    """The existing files that one command uses, by device and inode, so that no link disguises one."""

    inputs: dict[_Identity, Path] = field(default_factory=dict)
    outputs: dict[_Identity, tuple[Path, str]] = field(default_factory=dict)
    edited: set[_Identity] = field(default_factory=set)

    def check(self, identity: _Identity) -> None:
        if identity in self.inputs and identity in self.outputs and identity not in self.edited:
            path, writer = self.outputs[identity]
            # The inode of a file that is gone may have passed to another.
            if _identity(path) == _identity(self.inputs[identity]):
                raise InputError(f"{path}: is an input, which {writer} would replace. Choose another name.")


_LEDGER: ContextVar[_Ledger | None] = ContextVar("ledger", default=None)


@contextmanager
def protecting_inputs() -> Iterator[None]:
    """Within the block, no file that is read can be replaced."""
    token = _LEDGER.set(_Ledger())
    try:
        yield
    finally:
        _LEDGER.reset(token)


def note_input(path: Path) -> None:
    """Say that a file is about to be read. It is refused if the command means to replace it."""
    if (ledger := _LEDGER.get()) and (identity := _identity(path)):
        ledger.inputs[identity] = path
        ledger.check(identity)


def note_output(path: Path, writer: str) -> None:
    """Say that `writer`, an option, will write a file. From here on, reading that file is refused."""
    if (ledger := _LEDGER.get()) and (identity := _identity(path)):
        ledger.outputs.setdefault(identity, (path, writer))
        ledger.check(identity)


def note_edit(path: Path) -> None:
    """Say that the command's purpose is to read this file and write it back."""
    if not (identity := _identity(path)):
        raise InputError(f"{path}: cannot be read, since there is no such file. Check the path.")
    if ledger := _LEDGER.get():
        ledger.edited.add(identity)


def same_file(path: Path, other: Path) -> bool:
    """Whether two names lead to one file, which need not exist yet."""
    return (_identity(path) or os.path.realpath(path)) == (_identity(other) or os.path.realpath(other))


def _identity(path: Path) -> _Identity | None:
    try:
        found = path.stat()
    except (OSError, ValueError):
        return None
    # Some network drives give every file the inode 0.
    return found.st_dev, found.st_ino or hash(os.path.normcase(os.path.realpath(path)))


def read_bytes(path: Path, limit: int) -> bytes:
    """The content of a file of at most `limit` bytes."""
    note_input(path)
    try:
        with path.open("rb") as stream:
            content = stream.read(limit + 1) if path.stat().st_size <= limit else None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be read ({system_reason(error)}). Check the path.") from None
    if content is None or len(content) > limit:
        raise InputError(f"{path}: larger than the limit of {limit:,} bytes for this kind of file.")
    return content


def read_text(path: Path, limit: int) -> str:
    """The text of a file in UTF-8, UTF-16, UTF-32 or Windows-1252, with plain line ends."""
    return decoded(read_bytes(path, limit), path)


def decoded(content: bytes, path: Path) -> str:
    """The text in the bytes of `path`, as `read_text` gives it."""
    try:
        text = content.decode(_encoding(content))
    except UnicodeDecodeError:
        text = content.decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(f"{path}: not a text file. Save it as plain text, in UTF-8.")
    return text.replace("\r\n", "\n").replace("\r", "\n").replace("\ufeff", "").rstrip("\x1a")


def _encoding(content: bytes) -> str:
    for mark, encoding in _MARKS.items():
        if content.startswith(mark):
            return encoding
    head = content[:400]
    if head.count(0) > len(head) / 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    return "utf-8"


def check_writable(path: Path, writer: str = "this command") -> None:
    """Refuse a destination that cannot or must not be written, before any time is spent on the result."""
    try:
        mode = path.stat().st_mode
    except (FileNotFoundError, NotADirectoryError):
        mode = None
    except (OSError, ValueError) as error:
        raise InputError(f"{path}: cannot be written ({system_reason(error)}). Check the path.") from None
    if mode is not None and stat.S_ISDIR(mode):
        raise InputError(f"{path}: is a folder. Give the name of a file.")
    if mode is not None and not stat.S_ISREG(mode):
        raise InputError(f"{path}: is a pipe, a device or a socket. Give the name of a plain file.")
    note_output(path, writer)
    folder = path.resolve().parent if path.is_symlink() else path.parent
    if not folder.is_dir():
        raise InputError(f"{path}: the folder {folder} does not exist. Create it first.")
    if not os.access(folder, os.W_OK):
        raise InputError(f"{path}: no permission to write in {folder}. Choose another folder.")
    if mode is not None and not os.access(path, os.W_OK):
        raise InputError(f"{path}: is read-only, and is left as it is. Choose another name.")


@contextmanager
def atomic_write(path: Path, *, replace: bool = True) -> Iterator[Path]:
    """Give a scratch path to write to. It becomes `path` only if the block ends without error.

    Without `replace`, a file that is there by then stays, even if another process has only just made it.
    """
    check_writable(path)
    target = path.resolve()
    scratch = target.with_name(f".qtwin-{uuid.uuid4().hex}.tmp")
    try:
        with _removing(scratch):
            yield scratch
            with scratch.open("rb+") as stream:
                os.fsync(stream.fileno())
            if replace:
                with suppress(FileNotFoundError):
                    shutil.copymode(target, scratch)
                scratch.replace(target)
            else:
                _create(scratch, target)
    except OSError as error:
        raise InputError(f"{path}: cannot be written ({system_reason(error)}).") from None


@contextmanager
def _removing(scratch: Path) -> Iterator[None]:
    """Remove a file after the block, even if a cluster's scheduler ends the job within it."""

    def remove() -> None:
        with suppress(OSError):
            scratch.unlink()

    def terminate(number: int, _: object) -> None:
        remove()
        signal.signal(number, signal.SIG_DFL)
        signal.raise_signal(number)

    is_main = threading.current_thread() is threading.main_thread()
    if handles := is_main and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL:
        signal.signal(signal.SIGTERM, terminate)
    try:
        yield
    finally:
        remove()
        if handles:
            signal.signal(signal.SIGTERM, signal.SIG_DFL)


def _create(scratch: Path, target: Path) -> None:
    with suppress(FileExistsError):
        try:
            os.link(scratch, target)
        except OSError:
            # Where there are no hard links, an empty file holds the name for a moment.
            target.touch(exist_ok=False)
            scratch.replace(target)
