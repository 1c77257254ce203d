"""Normal deviates that are a function of their address alone.

Philox-4x32-10 (Salmon et al., SC11) turns (sample, realisation, stream, seed) straight into random
bits, so a trace does not depend on which others are drawn with it, on threads, or on the processor.
NumPy's own Philox offers no way to draw many addresses at once.
"""

import math
from pathlib import Path
from typing import Any

import numpy as np

from qtwin_support.engine.gpu.launch import launch
from qtwin_support.engine.kernels.compiled import compiled
from qtwin_support.engine.kernels.threads import run_in_threads

Word = np.uint64
_CUDA_SOURCE = Path(__file__).with_suffix(".cu")
_SLAB_SIZE = 2**15
_LOW = np.uint64(0xFFFFFFFF)
# Taylor coefficients, highest first, that reach rounding within a quarter turn either side of zero.
_TERMS = 11
_SINE = np.array([(-1) ** k / math.factorial(2 * k + 1) for k in reversed(range(_TERMS))])
_COSINE = np.array([(-1) ** k / math.factorial(2 * k) for k in reversed(range(_TERMS))])


def normals(seed: int, stream: tuple[int, int], rows: int, realisations: range, xp: Any = np) -> Any:
    """(rows, realisations) normal deviates. `stream` is two 32-bit numbers; `xp` is NumPy or CuPy."""
    out = xp.empty((rows + rows % 2, len(realisations)), dtype=np.float64)
    address = np.array([realisations.start, *stream, seed & 0xFFFFFFFF, seed >> 32], dtype=np.uint64)
    if xp is not np:
        launch(_CUDA_SOURCE, "normals", out.size // 2, len(realisations), address, out)
        return out[:rows]
    slab = max(_SLAB_SIZE // len(realisations), 1)

    def work(start: int, stop: int) -> None:
        # Box and Muller's transform. NumPy's logarithm is vectorised and the compiler's is not.
        for first in range(start, stop, slab):
            pairs = out[2 * first : 2 * min(first + slab, stop)]
            _uniforms(pairs, first, address)
            np.log(pairs[0::2], out=pairs[0::2])
            _to_circle(pairs)

    run_in_threads(work, len(out) // 2)
    return out[:rows]


def recurse(x: np.ndarray, memory: float, gain: float) -> None:
    """In place, from the second row on: x[t] = memory x[t - 1] + gain x[t]."""
    if type(x) is np.ndarray:
        run_in_threads(lambda start, stop: _recurse(x, memory, gain, start, stop), x.shape[1])
    else:
        launch(_CUDA_SOURCE, "recurse", x.shape[1], len(x), float(memory), float(gain), x)


@compiled(inline="always")
def philox(a: Word, b: Word, c: Word, d: Word, key: Word, second_key: Word) -> tuple[Word, Word, Word, Word]:
    """Four random 32-bit words from a counter of four and a key of two, each held in a uint64."""
    for _ in range(10):
        first, second = np.uint64(0xD2511F53) * (a & _LOW), np.uint64(0xCD9E8D57) * (c & _LOW)
        a, b = (second >> np.uint64(32)) ^ b ^ key, second & _LOW
        c, d = (first >> np.uint64(32)) ^ d ^ second_key, first & _LOW
        key, second_key = (key + np.uint64(0x9E3779B9)) & _LOW, (second_key + np.uint64(0xBB67AE85)) & _LOW
    return a, b, c, d


@compiled()
def _uniforms(pairs: np.ndarray, first_pair: int, address: np.ndarray) -> None:
    """Even rows get numbers in (0, 1), and odd rows numbers in (-1, 1)."""
    first, stream, substream, key, second_key = address[0], address[1], address[2], address[3], address[4]
    for k in range(len(pairs) // 2):
        even, odd, pair = pairs[2 * k], pairs[2 * k + 1], Word(first_pair + k)
        for lane in range(len(even)):
            a, b, c, d = philox(pair, first + Word(lane), stream, substream, key, second_key)
            even[lane] = (np.int64((a << Word(20)) | (b >> Word(12))) + 0.5) * 2.0**-52
            odd[lane] = (np.int64((c << Word(20)) | (d >> Word(12))) + 0.5) * 2.0**-51 - 1


@compiled(fastmath={"contract"}, error_model="numpy")
def _to_circle(pairs: np.ndarray) -> None:
    """A logarithm gives the radius. The other number's sign picks a half circle, and its size the angle."""
    for k in range(len(pairs) // 2):
        even, odd = pairs[2 * k], pairs[2 * k + 1]
        for lane in range(len(even)):
            radius = math.copysign(math.sqrt(-2 * even[lane]), odd[lane])
            angle = math.pi * (abs(odd[lane]) - 0.5)
            sine = cosine = 0.0
            for term in range(_TERMS):
                sine = sine * (angle * angle) + _SINE[term]
                cosine = cosine * (angle * angle) + _COSINE[term]
            even[lane], odd[lane] = radius * cosine, radius * sine * angle


@compiled()
def _recurse(x: np.ndarray, memory: float, gain: float, start: int, stop: int) -> None:
    for t in range(1, len(x)):
        before, now = x[t - 1, start:stop], x[t, start:stop]
        for lane in range(len(now)):
            now[lane] = memory * before[lane] + gain * now[lane]
