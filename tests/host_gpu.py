"""Stand-ins that let the GPU back ends run on the host.

The CUDA source is compiled as C++ and its threads run one after another. CuPy is replaced by NumPy
arrays that refuse to mix with host arrays, as real ones do. Where the real CuPy is installed, every
call is also bound against its signature.
"""

import contextlib
import ctypes
import importlib.util
import inspect
import re
import subprocess
import warnings
from functools import cache, reduce
from types import SimpleNamespace

import numpy as np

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


class DeviceArray(np.ndarray):
    def __array_ufunc__(self, ufunc, method, *inputs, out=None, **options):
        assert not any(type(x) is np.ndarray for x in inputs), "a host array met a device array"
        if out:
            options["out"] = tuple(map(np.asarray, out))
        result = getattr(ufunc, method)(
            *(np.asarray(x) if isinstance(x, DeviceArray) else x for x in inputs), **options
        )
        return np.asarray(result).view(DeviceArray)

    def __setitem__(self, index, x):
        assert type(x) is not np.ndarray, "a host array was assigned to a device array"
        super().__setitem__(index, x)


def on_device(x):
    assert isinstance(x, DeviceArray), "a host array was given where a device array belongs"
    return np.asarray(x)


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
    return ctypes.c_void_p(x.ctypes.data)


def host_cupy(folder):
    """A module to put in CuPy's place. `launches` and `downloads` record what was done with it."""
    cupy, launches, downloads = real("cupy"), [], []

    def checked(path, function):
        def call(*arguments, **options):
            if cupy:
                bind(reduce(getattr, path.split("."), cupy), *arguments, **options)
            return function(*arguments, **options)

        return call

    def module(code, options):
        def get_function(name):
            def kernel(grid, block, arguments):
                declarations = dict(KERNEL.findall(code))[name].split(",")
                converted = [_argument(*pair) for pair in zip(declarations, arguments, strict=True)]
                launches.append(name)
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

    functions = {
        "is_available": lambda: True,
        "RawModule": module,
        "asnumpy": asnumpy,
        "asarray": lambda x, order="K": np.array(x, order=order).view(DeviceArray),
        "zeros": lambda *a, **k: np.zeros(*a, **k).view(DeviceArray),
        "empty": lambda shape, dtype: np.full(shape, np.nan, dtype).view(DeviceArray),
        "concatenate": lambda arrays: np.concatenate(list(map(on_device, arrays))).view(DeviceArray),
        "fft.irfft": lambda x, **k: np.asfortranarray(np.fft.irfft(on_device(x), **k)).view(DeviceArray),
        "cuda.Device": lambda index: contextlib.nullcontext(),
        "cuda.runtime.getDevice": lambda: 0,
        "cuda.runtime.getDeviceCount": lambda: 1,
        "cuda.runtime.getDeviceProperties": lambda index: {"name": b"the host", "totalGlobalMem": 2**30},
    }
    fake = type(inspect)("cupy")
    fake.__spec__, fake.ndarray, fake.launches, fake.downloads = (
        inspect.__spec__,
        DeviceArray,
        launches,
        downloads,
    )
    for path, function in functions.items():
        *parents, name = path.split(".")
        owner = reduce(lambda owner, part: vars(owner).setdefault(part, SimpleNamespace()), parents, fake)
        setattr(owner, name, checked(path, function))
    return fake
