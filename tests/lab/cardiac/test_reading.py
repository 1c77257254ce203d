from pathlib import Path

import numpy as np
import pytest
import wfdb
import xarray as xr
from numpy.testing import assert_allclose
from scipy.io import savemat

from qtwin_support import InputError, InputWarning
from qtwin_support.lab.cardiac import read_recording, synthetic_recording

pytestmark = pytest.mark.filterwarnings("error::qtwin_support.InputWarning")

FIELD = np.random.default_rng(0).integers(-999, 999, (3, 40)) / 10
TIME = 2 + np.arange(40) / 200
POSITIONS = np.array([[0, 0, 0], [30, 0, 0], [0, 30, 5]])
SENSORS = "channel,x_mm,y_mm,z_mm,nx,ny,nz\na,0,0,0,0,0,2\nb,30,0,0,0,-1,0\nc,0,30,5,1,0,0\n"
AXES = np.array([[0, 0, 1], [0, -1, 0], [1, 0, 0]])


@pytest.fixture(autouse=True)
def scratch_folder(monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)


def table(header="time (s),a (pT),b_pT,c [pT]", rows=(TIME, *FIELD), sensors=SENSORS):
    np.savetxt("r.csv", np.transpose(rows), "%.10g", ",", header=header, comments="")
    Path("s.csv").write_text(sensors, encoding="utf-8")
    return "r.csv", "s.csv"


def npz():
    np.savez(
        "r.npz", field_pT=FIELD.T, time_ms=1e3 * TIME, channel=list("abc"), position_mm=POSITIONS, axis=AXES
    )
    return ("r.npz",)


def netcdf(engine="h5netcdf"):
    variables = {
        "B": (("channel", "time"), FIELD, {"units": "pT"}),
        "position": (("channel", "xyz"), POSITIONS / 10, {"units": "cm"}),
        "axis": (("channel", "xyz"), AXES * 1.0),
    }
    coords = {"time": ("time", TIME, {"units": "seconds since 2020-01-01"}), "channel": list("abc")}
    xr.Dataset(variables, coords).to_netcdf("r.nc", engine=engine)
    return ("r.nc",)


def netcdf_by_channel():
    variables = {name: ("n", row, {"units": "pT"}) for name, row in zip("abc", FIELD, strict=True)}
    xr.Dataset(variables, attrs={"sampling_rate": 200}).to_netcdf("r.nc", engine="h5netcdf")
    return "r.nc", table()[1]


def record(name="r.hea"):
    comments = [f"<position sensor {k} [mm]>: {row}" for k, row in enumerate(POSITIONS)]
    scale = {"fmt": ["16"] * 3, "adc_gain": [10] * 3, "baseline": [0] * 3}
    wfdb.wrsamp(
        "r",
        200,
        ["pT"] * 3,
        ["Sensor 0  Z", "Sensor 1  -Y", "Sensor 2  X"],
        FIELD.T,
        comments=comments,
        **scale,
    )
    return (name,)


@pytest.mark.parametrize(
    "write",
    [
        table,
        npz,
        netcdf,
        lambda: netcdf("scipy"),
        netcdf_by_channel,
        record,
        lambda: record("r"),
        lambda: record("r.dat"),
    ],
)
def test_every_format_gives_the_same_recording(write):
    found = read_recording(*write())
    assert (found.rate, found.units, found.synthetic) == (200, ("T",) * 3, False)
    assert_allclose(found.values, 1e-12 * FIELD, rtol=1e-14)
    assert_allclose(found.sensors.positions, 1e-3 * POSITIONS, rtol=1e-14)
    assert_allclose(found.sensors.axes, AXES, rtol=1e-14)


def test_the_synthetic_recording_keeps_its_label_and_its_values():
    made = synthetic_recording(beats=2)
    made.write("r.csv", "s.csv")
    found = read_recording("r.csv", "s.csv")
    assert (found.synthetic, found.rate, found.sensors.names) == (True, 250, made.sensors.names)
    assert_allclose(found.values, made.recording.values, rtol=0, atol=6e-15)


def test_sensors_are_matched_by_name_and_scalar_ones_follow_the_earths_field():
    files = table(sensors="Name;X (CM);Y (cm);Z (cm)\nC;0;3;0,5\nA;0;0;0\nspare;1;1;1\n")
    with pytest.warns(InputWarning) as caught:
        sensors = read_recording(*files, earth_field=(0, 3, -4)).sensors
    assert [str(w.message).rpartition(": ")[2] for w in caught] == ["'b'.", "'spare'."]
    assert sensors.names == ("a", "c")
    assert_allclose(
        np.c_[sensors.positions, sensors.axes], [[0, 0, 0, 0, 0.6, -0.8], [0, 0.03, 0.005, 0, 0.6, -0.8]]
    )


def test_missing_rows_become_a_gap_on_a_clock_of_rounded_times():
    kept = np.delete(np.arange(3600), range(1000, 1100))
    found = read_recording(table("t (s),a (mV)", [np.round(5 + kept / 360, 3), np.sin(kept)])[0])
    assert_allclose([found.rate, found.start], [360, 5], rtol=1e-4)
    assert np.array_equal(np.flatnonzero(np.isfinite(found.values[0])), kept)


def test_a_row_with_no_time_is_reported():
    with pytest.warns(InputWarning, match="skipped 1 row"):
        found = read_recording(*table(rows=(np.r_[np.nan, TIME[1:]], *FIELD)))
    assert_allclose(found.values, 1e-12 * FIELD[:, 1:], rtol=1e-14)


def test_rows_may_run_from_the_last_time_to_the_first():
    kept = np.r_[:10, 13:40][::-1]
    found = read_recording(table(rows=(TIME[kept], *FIELD[:, kept]))[0])
    assert (found.rate, found.start) == (200, 2) and np.isnan(found.values[:, 10:13]).all()
    assert_allclose(found.values[:, kept], 1e-12 * FIELD[:, kept], rtol=1e-14)


def test_times_with_too_few_digits_give_the_rate_and_a_warning():
    with pytest.warns(InputWarning, match="times repeat"):
        found = read_recording(table(rows=(2 + np.arange(40) // 2 / 100, *FIELD))[0])
    assert found.rate == 200
    assert_allclose(found.values, 1e-12 * FIELD, rtol=1e-14)


def test_options_supply_what_a_file_leaves_out():
    found = read_recording(table("n,a,b (g),c (nT)", [np.arange(40), *FIELD])[0], rate="0.2 kHz", unit="pT")
    assert (found.names, found.units, found.rate) == (("a", "b", "c"), ("T", "g", "T"), 200)
    assert_allclose(found.values, FIELD * [[1e-12], [1], [1e-9]], rtol=1e-14)


@pytest.mark.parametrize(
    "changes, message",
    [
        ({"header": "time,a (pT),b (pT),c (pT)"}, "r.csv: 'time' is not numbers with a unit"),
        ({"header": "n,a (pT),b (pT),c (pT)"}, "no clock"),
        ({"header": "time (s),a,b,c"}, "magnetic unit"),
        ({"header": "time (s),a (pT),A (pT),c (pT)"}, "appears twice"),
        ({"rows": (np.r_[TIME[:20], TIME[10:30]], *FIELD)}, "backwards"),
        ({"rows": (0 * TIME, *FIELD)}, "repeat the time"),
        ({"rows": (np.linspace(1, 1.5, 40) ** 2, *FIELD)}, "not evenly spaced"),
        ({"rows": (np.r_[TIME[:-1], 1e9], *FIELD)}, "past the limit"),
        ({"sensors": SENSORS.replace("_mm", "")}, "s.csv: 'x' has no unit"),
        ({"sensors": SENSORS.replace("_mm", "_m")}, "30 m across"),
        ({"sensors": SENSORS.replace("nx", "q")}, "--earth-field"),
        ({"sensors": SENSORS.replace("x_mm", "u_mm")}, "needs the columns"),
        ({"sensors": SENSORS.replace("b,30", "b,")}, "'b' lacks a position"),
        ({"sensors": SENSORS.replace("0,0,2", "0,0,0")}, "'a' lacks a position or an axis"),
        ({"sensors": SENSORS.replace("\n", "\nS").rstrip("S")}, "same names"),
    ],
)
def test_an_ambiguous_table_is_refused(changes, message):
    with pytest.raises(InputError, match=message):
        read_recording(*table(**changes))


@pytest.mark.parametrize(
    "arrays, message",
    [
        ({"field": np.array([{}], dtype=object)}, "Python objects"),
        ({"one": FIELD, "two": FIELD, "fs": 200}, "several matrices"),
        ({"field": FIELD, "time_s": TIME[1:]}, "39 times for 40 samples"),
        ({"field": FIELD, "fs": -1}, "greater than zero"),
        ({"field": FIELD * 1j, "fs": 200}, "real numbers"),
        ({"fs": 200}, "no channel"),
    ],
)
def test_ambiguous_arrays_are_refused(arrays, message):
    np.savez("r.npz", **arrays)
    with pytest.raises(InputError, match=message):
        read_recording("r.npz")


@pytest.mark.parametrize("write, cut", [(npz, "r.npz"), (netcdf, "r.nc"), (record, "r.dat")])
def test_a_file_that_is_cut_short_is_refused(write, cut):
    (path,) = write()
    Path(cut).write_bytes(Path(cut).read_bytes()[:100])
    with pytest.raises(InputError, match="damaged"):
        read_recording(path)


def test_a_header_names_its_missing_data_file():
    record()
    Path("r.dat").unlink()
    with pytest.raises(
        InputError, match=r"3 channels and 3 sensor positions, but its data file 'r\.dat' is missing"
    ):
        read_recording("r.hea")


def test_a_microtesla_in_a_header_is_not_read_as_a_tesla():
    header = Path(*record())
    header.write_text(header.read_text().replace("/pT", "/µT"), encoding="utf-8")
    with pytest.raises(InputError, match="Write u for micro"):
        read_recording(header)


def test_wfdb_invents_neither_a_unit_nor_a_gain():
    np.round(10 * FIELD.T).astype("<i2").tofile("r.dat")
    Path("r.hea").write_text("r 3 200 40\nr.dat 16 10\nr.dat 16 10(0)/fT\nr.dat 16 0/pT\n")
    with pytest.warns(InputWarning, match="no gain"):
        found = read_recording("r.hea", unit="pT")
    assert found.units == ("T", "T", "uncalibrated")
    assert_allclose(found.values[:2], FIELD[:2] * [[1e-12], [1e-15]], atol=0)


def test_a_matlab_struct_is_a_recording():

    savemat("r.mat", {"run": {"field_pT": FIELD, "fs": 200}})
    found = read_recording("r.mat")
    assert found.rate == 200
    assert_allclose(found.values, 1e-12 * FIELD, atol=0)
