"""One synthetic decay, laid out as instruments, loggers and analysis programs write their files."""

import h5py
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.io import savemat

from qtwin_support.errors import InputError, InputWarning
from qtwin_support.lab import read_table
from qtwin_support.lab.fits.columns import Selection, read_curve

ROW = np.arange(60)
MS = 0.25 * ROW
T = 1e-3 * MS
Y = np.round(np.random.default_rng(0).normal(1 + np.exp(-MS / 4), 0.01), 4)
OTHER = Y[::-1]


def rows(form, *columns):
    return "".join(form % row + "\n" for row in zip(*columns, strict=True))


def labview(x_columns, segments):
    text = f"LabVIEW Measurement\t\nWriter_Version\t2\nX_Columns\t{x_columns}\n***End_of_Header***\t\n"
    for part in np.array_split(ROW, segments):
        text += (
            f"\t\nChannels\t2\t\t\nSamples\t{len(part)}\t{len(part)}\t\nX0\t{T[part[0]]:E}\t{T[part[0]]:E}\t\n"
            "Delta_X\t2.5E-4\t2.5E-4\t\n***End_of_Header***\t\t\t\nX_Value\tVoltage\tVoltage_0\tComment\n"
        )
        times = [f"{t:.6f}" if x_columns == "One" else "" for t in T[part]]
        text += rows("%s\t%.6f\t%.6f", times, Y[part], OTHER[part])
    return text


BODY = rows("%g,%g", MS, Y)
BESIDE = [f'"Setting {k}",{k + 1.5},s' for k in range(6)] + [",,"] * 54
EXPORTS = {
    "Rigol": ("X,CH1,Start,Increment,\nSequence,Volt,-5e-4,2.5e-4,\n" + rows("%d,%g,", ROW + 2, Y), None),
    "Tektronix": (rows("%s,%e,%e", BESIDE, T, Y), "s"),
    "Siglent": ("Horizontal Units,us\nSource,CH1\nSecond,Value\n" + rows("%g,%g", T, Y), None),
    "LabVIEW in segments": (labview("One", 3), "s"),
    "LabVIEW with no times": (labview("No", 1), "s"),
    "Origin": ("Delay,Signal\nms,a.u.\nrun a,spot 3\n" + BODY, None),
    "R": ('"t_ms","y"\n' + rows('"%d",%g,%g', ROW + 1, MS, Y), None),
    "pandas, printed": (pd.DataFrame({"t_ms": MS, "y": Y}).to_string(), None),
    "capitals": ("DELAY (MS),SIGNAL\n" + BODY, None),
    "LaTeX": ("$\\tau$ ($\\mu$s),y\n" + rows("%g,%g", 1e3 * MS, Y), None),
    "remark under the headings": ("t (ms),y\n# pi pulse 48 ns, no reference\n" + BODY, None),
    "remark under a comment": ("# t (ms),y\n# pi pulse 48 ns, no reference\n" + BODY, None),
    "counter first": ("Point,t,y\n" + rows("%d,%g,%g", ROW, MS, Y), "ms"),
    "temperature first": ("Stage (K),tau,y\n" + rows("%g,%g,%g", 295 + OTHER, MS, Y), "ms"),
    "setting first": ("pulse (ns),t (ms),y\n" + rows("48,%g,%g", MS, Y), None),
    "wall clock first": ("time (s),tau (ms),y\n" + rows("%g,%g,%g", 1.3 * ROW, MS, Y), None),
    "wall clock between": ("tau (ms),time (s),y\n" + rows("%g,%g,%g", MS, OTHER.cumsum(), Y), None),
    "a wait that is not swept": ("t (ms),wait (ms),y\n" + rows("%g,%g,%g", MS, 20 - MS, Y), None),
    "cycles between": ("t (ms),cycles,repeats,y\n" + rows("%g,%d,100,%g", MS, 250 * ROW, Y), None),
    "stopped early": ("t (ms),y\n" + BODY + "15,0\n15.25,0\n", None),
}


def assert_is_the_decay(path, unit=None):
    curve = read_curve(read_table(path), "t1", Selection(None, None, None, None, unit, None))
    assert_allclose([curve.x.values, curve.y.values], [T, Y], rtol=1e-12, atol=0)


@pytest.fixture
def saved(tmp_path):
    def save(text):
        (tmp_path / "data").write_text(text)
        return tmp_path / "data"

    return save


@pytest.mark.parametrize("name", EXPORTS)
def test_every_export_gives_the_same_curve(saved, name):
    text, unit = EXPORTS[name]
    assert_is_the_decay(saved(text), unit)


@pytest.mark.parametrize(
    ("text", "named"),
    [
        ("Pulse (ns),Power (dBm)\n48,3\n\nt (ms),y\n" + BODY, "taken for settings"),
        ("Laser (us),Power (dBm),Averages\n3,3,1000\nt (ms),y\n" + BODY, "taken for settings"),
        ("t (ms),y\n" + BODY + "\nT1 (ms),error\n4.01,0.02\n", "skipped 2 line"),
    ],
    ids=["settings", "wider settings", "results"],
)
def test_a_small_table_beside_the_data_is_no_part_of_it(saved, text, named):
    with pytest.warns(InputWarning, match=named):
        assert_is_the_decay(saved(text))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("# laser 3 us, readout 300 ns\n" + BODY, "has no unit"),
        ("Decay after a pulse of 48 ns, spot B\n" + BODY, "has no unit"),
        ("t (s) x 1e-3,y\n" + BODY, "'s x 1e-3' is not a unit"),
        ("tau,elapsed (s),y\n" + rows("%g,%g,%g", MS, 1.3 * ROW, Y), "'tau' has no unit"),
        ("# t (ms),y\n" + BODY + "# t (us),y\n" + BODY, "a second table, in other units"),
    ],
    ids=range(5),
)
def test_a_unit_is_not_taken_from_elsewhere(saved, text, cause):
    with pytest.raises(InputError, match=cause):
        assert_is_the_decay(saved(text))


def test_an_option_that_overrules_the_files_unit_says_so(saved):
    with pytest.warns(InputWarning, match="gives 't' in us, but it was read in ms"):
        assert_is_the_decay(saved("t (us),y\n" + BODY), "ms")


def test_the_sweeps_of_a_lock_in_have_a_row_for_each_field(saved):
    lines = [
        f"{chunk};8812;30;{name};" + ";".join(map(str, values[30 * chunk : 30 * chunk + 30]))
        for chunk in (0, 1)
        for name, values in {"bandwidth": OTHER, "grid": T, "r": Y}.items()
    ]
    x, y = read_table(saved("\n".join(["chunk;timestamp;size;fieldname", *lines]))).pair(y="r")
    assert_allclose([x.values, y.values], [T, Y], rtol=1e-12, atol=0)


def test_arrays_in_old_and_packed_forms(tmp_path):
    savemat(tmp_path / "old", {"note": "run 4", "t_ms": MS, "y": Y}, format="4", appendmat=False)
    np.savez(tmp_path / "rate.npz", y=Y, rate=3.1e5, dt_ms=0.25)
    with h5py.File(tmp_path / "packed", "w") as file:
        file["t_ms"], file["y"] = MS, np.rint((Y - 1) * 1e4).astype("i2")
        file["y"].attrs.update(scale_factor=1e-4, add_offset=1)
    for name in ("old", "rate.npz", "packed"):
        assert_is_the_decay(tmp_path / name)


def test_neither_output_of_a_lock_in_is_taken_in_silence(tmp_path):
    np.savez(tmp_path / "run.npz", t_ms=MS, x=OTHER, y=Y)
    with pytest.warns(InputWarning, match="took 'y' as the signal"):
        assert_is_the_decay(tmp_path / "run.npz")
