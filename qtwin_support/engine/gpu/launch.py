"""Compiling CUDA source with CuPy, getting arrays to the device, and launching kernels on them."""

from collections.abc import Sequence
from functools import cache, lru_cache
from pathlib import Path
from typing import Any

import numpy as np

# An array of more elements than this belongs to a batch, and will not be met again.
_TABLE_SIZE = 2**15

BLOCK = 128
# Every kernel loops over its tasks, so the number of threads can be held to what their scratch space allows.
_MOST_THREADS, _MOST_SCRATCH = 2**18, 2**26


def upload(x: Any) -> Any:
    """A copy on the device, as float64 or int64 in C order."""
    import cupy

    return cupy.asarray(_plain(x))


def constant(x: Any) -> Any:
    """As `upload`, but a table goes to each device once. It is shared, so nothing may write to it."""
    import cupy

    if np.size(x) > _TABLE_SIZE:
        return upload(x)
    x = np.asarray(x)
    return _kept(x.tobytes(), x.dtype.str, x.shape, cupy.cuda.runtime.getDevice())


def stacked(arrays: Sequence[Any], shape: tuple[int, ...]) -> Any:
    """(arrays, *shape). Each is sent at its own size, and broadcast on the device."""
    import cupy

    numbers = np.array([np.ravel(x)[0] if np.size(x) == 1 else 0 for x in arrays], dtype=np.float64)
    whole = cupy.empty((len(arrays), *shape), dtype=np.float64)
    whole[...] = constant(numbers.reshape(-1, *(1,) * len(shape)))
    for k, x in enumerate(arrays):
        if np.size(x) > 1:
            whole[k] = upload(x)
    return whole


@lru_cache(maxsize=1024)
def _kept(content: bytes, dtype: str, shape: tuple[int, ...], device: int) -> Any:
    return upload(np.frombuffer(content, dtype).reshape(shape))


def _plain(x: Any) -> np.ndarray:
    x = np.asarray(x)
    return np.asarray(x, np.float64 if x.dtype.kind == "f" else np.int64, order="C")


@cache
def _module(source: Path) -> Any:
    import cupy

    return cupy.RawModule(code=source.read_text(encoding="utf-8"), options=("--std=c++14",))


def launch(source: Path, kernel: str, tasks: int, *arguments: Any, scratch: int = 0) -> None:
    """Run kernel(tasks, *arguments), followed by `scratch` doubles for each thread if it needs any.

    Every number reaches it as a long long or a double. A NumPy array is a `constant`, to be read only.
    """
    import cupy

    def converted(x: Any) -> Any:
        if isinstance(x, int | np.integer):
            return np.int64(x)
        if isinstance(x, float):
            return np.float64(x)
        # A kernel gets a bare pointer, and knows nothing of strides.
        if isinstance(x, cupy.ndarray) and not x.flags.c_contiguous:
            raise ValueError(f"the kernel {kernel} needs its arrays in C order.")
        return x if isinstance(x, cupy.ndarray) else constant(x)

    threads = min(tasks, _MOST_THREADS, _MOST_SCRATCH // max(scratch, 1))
    blocks = max(-(-threads // BLOCK), 1)
    space = [cupy.empty(blocks * BLOCK * scratch, dtype=np.float64)] if scratch else []
    arguments = tuple(map(converted, (tasks, *arguments, *space)))
    _module(source).get_function(kernel)((blocks,), (BLOCK,), arguments)
