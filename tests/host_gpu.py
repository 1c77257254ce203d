"""Stand-ins that let the GPU back ends run on the host.

The CUDA source is compiled as C++ and its threads run one after another. CuPy is replaced by arrays
that refuse to mix with NumPy's or to become them, as real ones do. Where the real CuPy is installed, every
call is also bound against its signature.
"""

import ctypes
import importlib.util
import inspect
import re
import subprocess
import threading
import warnings
from functools import cache, partial, reduce
from types import SimpleNamespace

import numpy as np
from host_arrays import Clock, DeviceArray, computed, on_device, operand

PRELUDE = """
#include <math.h>
#define __global__
#define __device__
struct Dim { unsigned x; };
static Dim gridDim, blockDim, blockIdx, threadIdx;
"""
KERNEL = re.compile(r'extern "C" __global__ void (\w+)\(([^)]*)\)')


@cache
def real(package):
    """The installed package, or None."""
    if importlib.util.find_spec(package.split(".")[0]) is None:
        return None
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        return importlib.import_module(package)


def bind(function, *arguments, **options):
    """Raise unless the real function would take these arguments. Cython's signature is in the docstring."""
    try:
        signature = inspect.signature(function)
    except ValueError:
        signature = None
    if signature is None or str(signature).endswith("*args, **kwargs)"):
        written = re.findall(r"^[\w.]+\((.*)\)", function.__doc__, re.M)[-1].replace("\\*", "*")
        kind, parameters = inspect.Parameter.POSITIONAL_OR_KEYWORD, []
        for item in filter(None, map(str.strip, written.split(","))):
            if item == "*":
                kind = inspect.Parameter.KEYWORD_ONLY
            else:
                default = None if "=" in item else inspect.Parameter.empty
                parameters.append(inspect.Parameter(item.split("=")[0].split()[-1], kind, default=default))
        signature = inspect.Signature(parameters)
    signature.bind(*arguments, **options)


@cache
def _library(code, folder):
    launchers = [
        f'extern "C" void launch_{name}(unsigned blocks, unsigned threads, {parameters}) {{'
        "gridDim.x = blocks; blockDim.x = threads;"
        "for (blockIdx.x = 0; blockIdx.x < blocks; blockIdx.x++)"
        "for (threadIdx.x = 0; threadIdx.x < threads; threadIdx.x++)"
        f"{name}({', '.join(parameter.split()[-1] for parameter in parameters.split(','))}); }}"
        for name, parameters in KERNEL.findall(code)
    ]
    target = folder / f"{abs(hash(code))}.so"
    # -Bsymbolic, since the C library has an `advance` of its own.
    command = [
        "g++",
        "-x",
        "c++",
        "-std=c++14",
        "-O1",
        "-Wall",
        "-Werror",
        "-shared",
        "-fPIC",
        "-Wl,-Bsymbolic",
        "-o",
        target,
        "-",
    ]
    subprocess.run(command, input="\n".join([PRELUDE, code, *launchers]), text=True, check=True)
    return ctypes.CDLL(str(target))


def _argument(declaration, x):
    """One argument of a kernel, which must have exactly the declared type: CuPy would not check."""
    dtype = np.float64 if "double" in declaration else np.int64
    assert x.dtype == dtype, declaration
    if "*" not in declaration:
        assert isinstance(x, np.generic), declaration
        return (ctypes.c_double if dtype is np.float64 else ctypes.c_longlong)(x)
    assert on_device(x).flags.c_contiguous, declaration
    return ctypes.c_void_p(on_device(x).ctypes.data)


class Gpus(threading.local):
    """CUDA's current device, which each thread has for itself. Selecting one starts a context on it."""

    current = 0

    def __init__(self, contexts):
        self.contexts = contexts

    def select(self, index):
        self.current = index
        self.contexts.add(index)


class Device:
    """As CuPy's: leaving the block selects the previous GPU again."""

    def __init__(self, gpus, index):
        self.gpus, self.id = gpus, index

    def use(self):
        self.gpus.select(self.id)
        return self

    def __enter__(self):
        self.previous = self.gpus.current
        return self.use()

    def __exit__(self, *_):
        self.gpus.select(self.previous)


def host_cupy(folder):
    """A module to put in CuPy's place. `launches`, `uploads`, `downloads` and `contexts` record its use."""
    gpus = Gpus(set())
    cupy, launches, uploads, downloads, transforms = real("cupy"), [], [], [], []

    def checked(path, function):
        def call(*arguments, **options):
            if cupy:
                bind(reduce(getattr, path.split("."), cupy), *arguments, **options)
            return function(*arguments, **options)

        return call

    def module(code, options):
        def get_function(name):
            def kernel(grid, block, arguments):
                launches.append(name)
                with Clock.running():
                    declarations = dict(KERNEL.findall(code))[name].split(",")
                    converted = [_argument(*pair) for pair in zip(declarations, arguments, strict=True)]
                    getattr(_library(code, folder), f"launch_{name}")(*grid, *block, *converted)

            return lambda *arguments: checked("RawKernel.__call__", lambda _, *a: kernel(*a))(
                None, *arguments
            )

        return SimpleNamespace(
            get_function=lambda name: checked("RawModule.get_function", lambda _, n: get_function(n))(
                None, name
            )
        )

    def asnumpy(x):
        downloads.append(x.shape)
        return on_device(x).copy()

    def asarray(x, order="K"):
        uploads.append(np.shape(x))
        gpus.contexts.add(gpus.current)
        return DeviceArray(np.array(x, order=order))

    def irfft(x, axis, norm):
        # cuFFT gives no defined result otherwise, where NumPy drops the imaginary parts.
        assert not on_device(x).take([0, -1], axis).imag.any(), "the first and the last bin must be real"
        transforms.append(2 * (x.shape[axis] - 1))
        return computed(lambda: np.asfortranarray(np.fft.irfft(on_device(x), axis=axis, norm=norm)))

    def empty(shape, dtype):
        return computed(np.full, shape, np.nan if np.dtype(dtype).kind == "f" else -(2**40), dtype)

    def elementwise(function):
        return lambda *inputs: computed(function, *map(operand, inputs))

    functions = {
        "is_available": lambda: True,
        "RawModule": module,
        "asnumpy": asnumpy,
        "asarray": asarray,
        "zeros": partial(computed, np.zeros),
        "arange": partial(computed, np.arange),
        "empty": empty,
        "concatenate": lambda arrays, **k: computed(np.concatenate, list(map(on_device, arrays)), **k),
        "fft.irfft": irfft,
        "cuda.Device": lambda index: Device(gpus, index),
        "cuda.runtime.getDevice": lambda: gpus.current,
        "cuda.runtime.getDeviceCount": lambda: 1,
        "cuda.runtime.getDeviceProperties": lambda index: {"name": b"the host", "totalGlobalMem": 2**30},
    }
    fake = type(inspect)("cupy")
    fake.__spec__, fake.ndarray, fake.contexts = inspect.__spec__, DeviceArray, gpus.contexts
    fake.launches, fake.uploads, fake.downloads, fake.transforms = launches, uploads, downloads, transforms
    fake.cos, fake.sin, fake.arctan2 = map(elementwise, (np.cos, np.sin, np.arctan2))
    for path, function in functions.items():
        *parents, name = path.split(".")
        owner = reduce(lambda owner, part: vars(owner).setdefault(part, SimpleNamespace()), parents, fake)
        setattr(owner, name, checked(path, function))
    return fake
