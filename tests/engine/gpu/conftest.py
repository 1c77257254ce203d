import shutil
import sys

import pytest
import xarray
from host_cudensitymat import stand_ins
from host_gpu import host_cupy, real

from qtwin_support.batch import backends
from qtwin_support.engine.gpu import launch

NO_CUQUANTUM = "cuquantum is not installed; `make test-cuda` installs it"


def forget():
    on_device = launch._module, launch._kept
    for cached in (backends.missing_for, backends.parity, *on_device):
        cached.cache_clear()


@pytest.fixture
def cupy(monkeypatch, tmp_path_factory):
    """The host in the place of a GPU."""
    if not shutil.which("g++"):
        pytest.skip("running the CUDA source on the host needs g++")
    xarray.DataArray([0.0]).to_dataset(name="warm")
    if library := real("cuquantum.densitymat"):
        for name, stand_in in stand_ins().items():
            monkeypatch.setattr(library, name, stand_in)
    fake = host_cupy(tmp_path_factory.getbasetemp())
    monkeypatch.setitem(sys.modules, "cupy", fake)
    forget()
    yield fake
    forget()


@pytest.fixture
def cuquantum():
    return real("cuquantum.densitymat") or pytest.skip(NO_CUQUANTUM)


@pytest.fixture(params=["cupy on the host", "cudensitymat on the host", "cupy", "cudensitymat"])
def backend(request):
    """The name of a back end that is ready to run, on the stand-ins or on a real GPU."""
    name = request.param.split()[0]
    if name == request.param:
        return pytest.skip(reason) if (reason := backends.missing_for(name)) else name
    if name == "cudensitymat":
        request.getfixturevalue("cuquantum")
    request.getfixturevalue("cupy")
    return name
