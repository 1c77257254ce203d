import h5py
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from qtwin_support.errors import InputError, InputWarning
from qtwin_support.readers.maps import read_map

VALUES = np.random.default_rng(0).normal(size=(4, 5)) * 1e-6
VALUES[0, 0], VALUES[2, 3], VALUES[1, 4] = np.nan, np.inf, np.nan
FRAME = pd.DataFrame(VALUES)


def matlab_hdf5(path):
    with h5py.File(path, "w", userblock_size=512) as file:
        file["t1"] = VALUES.T
        file["t1"].attrs["MATLAB_class"] = np.bytes_("double")
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")


WRITERS = {
    "map.txt": lambda path: np.savetxt(path, VALUES),
    "map.csv": lambda path: FRAME.to_csv(path, header=False, index=False),
    "european.csv": lambda path: FRAME.to_csv(path, header=False, index=False, sep=";", decimal=","),
    "trailing.csv": lambda path: np.savetxt(path, VALUES, delimiter=",", newline=",\n"),
    "map.npy": lambda path: np.save(path, VALUES),
    "map.mat": lambda path: savemat(path, {"t1": VALUES, "note": "text", "gain": 2.0}),
    "new.mat": matlab_hdf5,
    "map.npz": lambda path: np.savez(path, t1=VALUES, x=np.arange(5)),
    "struct.mat": lambda path: savemat(path, {"scan": {"t1": VALUES, "gain": 2.0}}),
}


@pytest.mark.parametrize("name", WRITERS)
def test_formats_keep_every_pixel_in_place(tmp_path, name):
    WRITERS[name](tmp_path / name)
    assert_array_equal(read_map(tmp_path / name).values, VALUES)


@pytest.mark.parametrize("engine", ["h5netcdf", "scipy"])
def test_netcdf_gives_units_and_positions(tmp_path, engine):
    array = xr.DataArray(
        VALUES.T, {"x": ("x", np.arange(5.0), {"units": "um"})}, ("x", "y"), attrs={"units": "s"}
    )
    xr.Dataset({"t1": array, "t2": 2 * array}).to_netcdf(tmp_path / "map.nc", engine=engine)
    found = read_map(tmp_path / "map.nc", variable="T1")
    assert_array_equal(found.values, VALUES)
    assert (found.unit, found.coords["x"][1]) == ("s", "um")
    with pytest.raises(InputError, match="t1, t2"):
        read_map(tmp_path / "map.nc")


def test_one_column_is_folded_row_by_row(tmp_path):
    path = tmp_path / "column.txt"
    path.write_text("T1 (s)\n" + "".join(f"{v}\n".replace("nan", "") for v in VALUES.flat))
    found = read_map(path, shape=(4, 5))
    assert_array_equal(found.values, VALUES)
    assert found.unit == "s"
    for shape in (None, (3, 5)):
        with pytest.raises(InputError, match="--shape"):
            read_map(path, shape=shape)


def test_positions_round_a_matrix_are_not_pixels(tmp_path):
    FRAME.to_csv(tmp_path / "map.csv")
    with pytest.warns(InputWarning, match="positions"):
        assert_array_equal(read_map(tmp_path / "map.csv").values, VALUES)


def test_refusals(tmp_path):
    np.save(tmp_path / "objects.npy", np.array([{}], object))
    np.save(tmp_path / "cube.npy", np.ones((2, 3, 4)))
    (tmp_path / "ragged.txt").write_text("1 2 3\n4 5\n6 7 8\n")
    for name, cause in {"objects.npy": "cannot be read", "cube.npy": "2x3x4", "ragged.txt": "2 to 3"}.items():
        with pytest.raises(InputError, match=cause):
            read_map(tmp_path / name)


@pytest.mark.parametrize(
    "pixels", [VALUES, np.random.default_rng(0).poisson(9, (3, 2))], ids=["real", "counts"]
)
@pytest.mark.parametrize("index", [False, True])
def test_column_numbers_are_not_pixels(tmp_path, pixels, index):
    pd.DataFrame(pixels).to_csv(tmp_path / "map.csv", index=index)
    with pytest.warns(InputWarning, match="first row"):
        assert_array_equal(read_map(tmp_path / "map.csv").values, pixels)


def test_a_ramp_keeps_its_first_row_and_a_named_corner_is_a_corner(tmp_path):
    np.savetxt(tmp_path / "ramp", np.arange(12).reshape(3, 4), "%d")
    assert_array_equal(read_map(tmp_path / "ramp").values, np.arange(12).reshape(3, 4))
    FRAME.to_csv(tmp_path / "map.csv", index_label="y/x")
    with pytest.warns(InputWarning, match="positions"):
        assert_array_equal(read_map(tmp_path / "map.csv").values, VALUES)


X, Y = np.meshgrid(0.5 * np.arange(5), 2.0 + np.arange(4))
PIXELS = pd.DataFrame({"x (um)": X.ravel(), "y (um)": Y.ravel(), "t1 (s)": VALUES.ravel()})
JITTER = np.random.default_rng(0).normal(0, 0.01, (20, 3)) * [1, 1, 0]
LISTS = {
    "headed.csv": lambda path: PIXELS.to_csv(path, index=False),
    "shuffled, with an index.csv": lambda path: PIXELS.sample(frac=1, random_state=0).to_csv(path),
    "y first.csv": lambda path: PIXELS.iloc[:, [1, 0, 2]].to_csv(path, index=False),
    "fixed z.csv": lambda path: PIXELS.assign(z=3.0).iloc[:, [0, 1, 3, 2]].to_csv(path, index=False),
    "with gaps.csv": lambda path: PIXELS.dropna().to_csv(path, index=False),
    "bare.txt": lambda path: np.savetxt(path, PIXELS),
    "measured positions.txt": lambda path: np.savetxt(path, PIXELS + JITTER),
    "rows.txt": lambda path: np.savetxt(path, PIXELS.T),
    "rows.npy": lambda path: np.save(path, PIXELS.T),
    "numbered.txt": lambda path: np.savetxt(path, PIXELS.reset_index()),
    "list.npy": lambda path: np.save(path, PIXELS),
    "list.npz": lambda path: np.savez(path, x=X.ravel(), y=Y.ravel(), t1=VALUES.ravel()),
}


@pytest.mark.parametrize("name", LISTS)
def test_a_line_for_each_pixel_is_folded_by_its_positions(tmp_path, name):
    LISTS[name](tmp_path / name)
    found = read_map(tmp_path / name)
    assert_array_equal(found.values, VALUES)
    assert_allclose([*found.coords["x"][0], *found.coords["y"][0]], [*X[0], *Y[:, 0]], atol=0.02)
    assert (found.unit, found.coords["x"][1]) == (("s", "um") if name.endswith("csv") else (None, None))


def test_a_list_of_pixels_that_is_ambiguous_is_refused(tmp_path):
    PIXELS.assign(t2=2 * VALUES.ravel()).to_csv(tmp_path / "two.csv", index=False)
    with pytest.raises(InputError, match="FILE:COLUMN:UNIT"):
        read_map(tmp_path / "two.csv")
    assert_array_equal(read_map(tmp_path / "two.csv", variable="T2").values, 2 * VALUES)
    pd.concat([PIXELS, PIXELS]).to_csv(tmp_path / "twice.csv", index=False)
    np.savetxt(tmp_path / "twice.txt", pd.concat([PIXELS, PIXELS]))
    for name in ("twice.csv", "twice.txt"):
        with pytest.raises(InputError, match="one line for each pixel"):
            read_map(tmp_path / name)
    PIXELS.iloc[:, 1:].to_csv(tmp_path / "no x.csv", index=False)
    with pytest.raises(InputError, match="no grid of positions"):
        read_map(tmp_path / "no x.csv")


WIDE = pd.DataFrame(np.random.default_rng(0).uniform(1, 2, (8, 9)), 1 + np.arange(8), 0.5 * np.arange(9))


@pytest.mark.parametrize(
    ("options", "edges"),
    [({"index": False}, "row"), ({"header": False}, "column"), ({"index_label": "9"}, "row and column")],
)
def test_positions_along_an_edge_are_not_pixels(tmp_path, options, edges):
    WIDE.to_csv(tmp_path / "map.csv", **options)
    with pytest.warns(InputWarning, match=f"left out its first {edges},"):
        assert_array_equal(read_map(tmp_path / "map.csv").values, WIDE)


def test_a_matrix_keeps_the_axes_beside_it_and_the_unit_in_its_name(tmp_path):
    np.savez(tmp_path / "map.npz", t2_us=WIDE, y_um=WIDE.index[::-1], x_um=WIDE.columns)
    found = read_map(tmp_path / "map.npz")
    assert (found.unit, found.coords["y"][1]) == ("us", "um")
    assert_array_equal(found.coords["y"][0], WIDE.index[::-1])


@pytest.mark.parametrize("power", [0, 1, 2])
def test_a_smooth_map_keeps_an_edge_that_runs_in_equal_steps(tmp_path, power):
    y, x = np.mgrid[:8, :9] / 8
    np.savetxt(tmp_path / "map", values := 1 + x + y * x**power)
    assert_array_equal(read_map(tmp_path / "map").values, values)


@pytest.mark.parametrize(
    ("header", "unit"),
    [("T2 (us)", "us"), ("Value units: s\nWidth: 7.5 um", "s"), ("dwell: 5 ms", None), ("at 5 mT", None)],
)
def test_a_map_does_not_take_the_unit_of_a_setting(tmp_path, header, unit):
    np.savetxt(tmp_path / "map", VALUES, header=header)
    assert read_map(tmp_path / "map").unit == unit
