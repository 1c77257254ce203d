"""The content of a data file, which may be packed with gzip."""

import gzip
import io
import zlib
from contextlib import suppress
from pathlib import Path
from typing import BinaryIO

from qtwin_support.errors import InputError, naming, quoted
from qtwin_support.files import decoded, note_input, read_text
from qtwin_support.memory import check_fits

MAX_UNPACKED_BYTES = 500_000_000

_GZIP = b"\x1f\x8b\x08"
_BLOCK = 2**24


def signature(path: Path, size: int = 32) -> bytes:
    """The first bytes of the content, which tell its format whatever the file's name."""
    if not _is_packed(path):
        return _first_bytes(path, size)
    # The damage is reported when the file is read.
    with suppress(OSError, EOFError, zlib.error), gzip.open(path) as stream:
        return stream.read(size)
    return b""


def source(path: Path) -> Path | io.BytesIO:
    """What to give a library: the path, or the content of a packed file."""
    return _unpacked(path, MAX_UNPACKED_BYTES) if _is_packed(path) else path


def open_content(path: Path) -> BinaryIO:
    found = source(path)
    return found.open("rb") if isinstance(found, Path) else found


def content_text(path: Path, limit: int) -> str:
    """The text of a file that has at most `limit` bytes once it is unpacked."""
    if not _is_packed(path):
        return read_text(path, limit)
    return decoded(_unpacked(path, min(limit, MAX_UNPACKED_BYTES)).getvalue(), path)


def _first_bytes(path: Path, size: int) -> bytes:
    # A pipe can be read only once.
    with suppress(OSError, ValueError):
        if path.is_file():
            with path.open("rb") as stream:
                return stream.read(size)
    return b""


def _is_packed(path: Path) -> bool:
    return _first_bytes(path, len(_GZIP)) == _GZIP


def _unpacked(path: Path, limit: int) -> io.BytesIO:
    note_input(path)
    content = io.BytesIO()
    with naming(path):
        head = signature(path, 262)
        if head.startswith(_GZIP) or head[257:] == b"ustar":
            raise InputError("holds a further archive. Unpack it, and give one of its files.")
        try:
            with gzip.open(path) as stream:
                while content.write(stream.read(_BLOCK)):
                    if content.tell() > limit:
                        raise InputError(f"unpacks to more than the limit of {limit:,} bytes. Split it.")
                    check_fits(2 * content.tell(), "unpacking it", "Split the file.")
        except (OSError, EOFError, zlib.error) as error:
            raise InputError(f"is damaged or cut short ({quoted(str(error), 100)}). Copy it again.") from None
    content.seek(0)
    return content
