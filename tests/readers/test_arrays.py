"""One curve, saved in each format of arrays as people save it."""

import io
import struct
import sys
import tracemalloc

import h5py
import numpy as np
import pytest
import xarray as xr
from nptdms import ChannelObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from qtwin_support.errors import InputError, InputWarning
from qtwin_support.lab import read_map, read_table

T = 0.25 * np.arange(12)
Y = np.cos(3 * T)


def hdf5(path, arrays, matlab=False, **attributes):
    with h5py.File(path, "w", userblock_size=512 if matlab else None) as file:
        file.update(arrays)
        for name, notes in attributes.items():
            file[name].attrs.update(notes)
    if matlab:
        with path.open("r+b") as stream:
            stream.write(b"MATLAB 7.3 MAT-file")


def tdms(path, *channels):
    with TdmsWriter(str(path)) as writer:
        writer.write_segment([ChannelObject(*channel) for channel in channels])


def with_a_matlab_string(path, arrays):
    """A string, table or datetime is an element of the opaque class 17: three names, and then a matrix."""

    def element(kind, content):
        return struct.pack("<II", kind, len(content)) + content + bytes(-len(content) % 8)

    inner, outer = io.BytesIO(), io.BytesIO()
    savemat(inner, {"a": np.array([[0xDD000000, 2, 1, 1, 1, 1]], np.uint32).T})
    savemat(outer, arrays)
    names = b"".join(element(1, name) for name in (b"note", b"MCOS", b"string"))
    opaque = element(14, element(6, struct.pack("<II", 17, 0)) + names + inner.getvalue()[128:])
    path.write_bytes(outer.getvalue()[:128] + opaque + outer.getvalue()[128:])


WAVEFORM = {"wf_increment": 0.25, "wf_start_offset": 0.0, "unit_string": "V"}
WRITERS = {
    "columns.npy": (lambda p: np.save(p, np.c_[T, Y]), None),
    "rows.npy": (lambda p: np.save(p, [T, Y]), None),
    "records.npy": (lambda p: np.save(p, np.rec.fromarrays([Y, T], names="counts,tau_us")), "us"),
    "named.npz": (lambda p: np.savez(p, err=Y**2, counts=Y, tau_ns=T, gain=3, limits=[0, 1]), "ns"),
    "unnamed.npz": (lambda p: np.savez_compressed(p, T, Y), None),
    "rate.npz": (lambda p: np.savez(p, b=Y, fs=4), "s"),
    "pickle beside.npz": (lambda p: np.savez(p, t=T, y=Y, settings={"gain": 3}), None),
    "timedelta.npz": (lambda p: np.savez(p, t=(1000 * T).astype("m8[ms]"), y=Y), "s"),
    "sweeps.npz": (lambda p: np.savez(p, sweeps=np.tile(Y, (40, 1)), tau=T), None),
    "matrix.mat": (lambda p: savemat(p, {"trace": np.c_[T, Y], "note": "text"}), None),
    "axis twice.mat": (lambda p: savemat(p, {"trace": np.c_[T, Y], "t": T}), None),
    "struct.mat": (lambda p: savemat(p, {"run": {"pl": Y, "t_us": T, "n": 3}}, do_compression=True), "us"),
    "string.mat": (lambda p: with_a_matlab_string(p, {"t": T, "y": Y}), None),
    "new.mat": (lambda p: hdf5(p, {"run/pl": Y[None], "run/tau": T[None]}, matlab=True), None),
    "groups.h5": (lambda p: hdf5(p, {"run/counts": Y, "tau": T}, tau={"Units": b"ms"}), "ms"),
    "rate.h5": (lambda p: hdf5(p, {"b": Y}, b={"sample_rate": 4.0}), "s"),
    "labelled.nc": (lambda p: xr.Dataset({"y": ("t", Y)}, {"t": ("t", T, {"units": "s"})}).to_netcdf(p), "s"),
    "waveform.tdms": (lambda p: tdms(p, ("run", "ai0", Y, WAVEFORM)), "s"),
    "channels.tdms": (lambda p: tdms(p, ("run", "Time (ms)", T), ("run", "PL (a.u.)", Y)), "ms"),
}


@pytest.mark.parametrize("name", WRITERS)
def test_every_format_gives_the_same_curve(tmp_path, name):
    write, unit = WRITERS[name]
    write(tmp_path / name)
    table = read_table((tmp_path / name).rename(tmp_path / "no ending"))
    x, y = table.curve(y=2 if name == "sweeps.npz" else None)
    assert_array_equal([x.values, y.values], [T, Y])
    assert x.unit == unit


@pytest.mark.parametrize("name", WRITERS)
def test_half_a_file_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name][0](path)
    path.write_bytes(path.read_bytes()[: -path.stat().st_size // 3])
    with pytest.raises(InputError, match=name):
        read_table(path)


def test_a_choice_among_groups_or_signals_is_made_aloud(tmp_path):
    hdf5(tmp_path / "runs", {"a/t": T, "a/y": Y, "b/t": 2 * T, "b/y": -Y})
    with pytest.warns(InputWarning, match="--sheet"):
        read_table(tmp_path / "runs")
    for sheet in ("B", "/b/y"):
        assert_array_equal([c.values for c in read_table(tmp_path / "runs", sheet=sheet).pair()], [2 * T, -Y])
    np.savez(tmp_path / "two.npz", ref=-Y, pl=Y, t=T, Gain=3)
    table = read_table(tmp_path / "two.npz")
    with pytest.warns(InputWarning, match="--y"):
        table.pair()
    assert_array_equal(table.pair(y="pl")[1].values, Y)
    assert table.settings == {"gain": "3"}


def test_a_unit_of_time_marks_the_abscissa(tmp_path):
    np.savez(tmp_path / "a.npz", counts=9 - T, pause_ms=2**T)
    assert read_table(tmp_path / "a.npz").abscissa().name == "pause"


def test_waveforms_on_different_clocks_are_not_joined(tmp_path):
    tdms(tmp_path / "two", ("run", "a", Y, WAVEFORM), ("run", "b", -Y, WAVEFORM | {"wf_increment": 2.0}))
    time, signal = read_table(tmp_path / "two", sheet="b").pair()
    assert_allclose([time.values, signal.values], [8 * T, -Y])
    assert signal.unit == "V"


def test_tdms_without_its_library_names_it(tmp_path, monkeypatch):
    tdms(tmp_path / "run", ("run", "a", Y))
    monkeypatch.setitem(sys.modules, "nptdms", None)
    with pytest.raises(InputError, match="pip install nptdms"):
        read_table(tmp_path / "run")


def test_a_map_beside_a_matlab_string(tmp_path):
    with_a_matlab_string(tmp_path / "map.mat", {"t1": Y.reshape(3, 4)})
    assert_array_equal(read_map(tmp_path / "map.mat").values, Y.reshape(3, 4))


def test_the_size_is_checked_before_an_array_is_loaded(tmp_path):
    with h5py.File(tmp_path / "vast", "w") as file:
        file.create_dataset("b", (10**10,), float, chunks=(1000,))
    with pytest.raises(InputError, match="200,000,000 cells"):
        read_table(tmp_path / "vast")


def test_a_long_record_is_held_once(tmp_path):
    np.savez(tmp_path / "long.npz", t=np.arange(1e6), b=np.ones(10**6))
    tracemalloc.start()
    read_table(tmp_path / "long.npz").pair()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 1.5 * 16e6


@pytest.mark.parametrize("names", [("x", "y"), ("X", "Y_ms"), ("xdata", "ydata")])
@pytest.mark.parametrize(
    "x", [np.repeat(T[:6], 2), np.tile(T[:6], 2), Y], ids=["repeats", "sweeps", "no order"]
)
def test_x_and_y_never_change_places(tmp_path, names, x):
    np.savez(tmp_path / "a.npz", **{names[1]: T, names[0]: x})
    assert_array_equal([c.values for c in read_table(tmp_path / "a.npz").pair()], [x, T])


def test_a_component_along_x_is_no_abscissa(tmp_path):
    np.savez(tmp_path / "a.npz", b_x=Y, fs=4)
    assert_array_equal([c.values for c in read_table(tmp_path / "a.npz").pair()], [T, Y])
