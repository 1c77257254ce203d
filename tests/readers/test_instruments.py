"""Synthetic records in the layouts of LabVIEW, LabOne, Tektronix, qudi, TDMS, MATLAB 7.3 and IAGA-2002."""

import h5py
import numpy as np
import pytest
from nptdms import ChannelObject, TdmsWriter
from numpy.testing import assert_allclose, assert_array_equal
from scipy.io import savemat

from qtwin_support.errors import InputError, InputWarning
from qtwin_support.lab import read_map, read_table, record_noise
from qtwin_support.lab.fits.columns import Selection, as_whole_echo, read_curve

ROW = np.arange(120)
T = ROW / 1000
A, B = np.round(np.random.default_rng(0).normal(size=(2, 120)), 6)


@pytest.fixture
def saved(tmp_path):
    def save(text, name="data"):
        (tmp_path / name).write_text(text)
        return tmp_path / name

    return save


def assert_is_the_record(table, times=T, values=A, unit="V", y=None):
    x, signal = table.pair(y=y)
    assert_allclose([x.si("s"), signal.si(unit)], [times, values], rtol=1e-9, atol=1e-15)


def lvm(channels=(A,), segments=1, times=T, x_columns="No", step="0.001000", dated=False, extra=""):
    """With `dated`, each segment starts at X0 = 0 and has a later time of day."""
    text = f"LabVIEW Measurement\t\nWriter_Version\t2\nSeparator\tTab\nX_Columns\t{x_columns}\n"
    text += "Time\t09:51:39.5\n***End_of_Header***\t\n"
    for part in np.split(ROW, segments):
        start = times[part[0]]
        tags = {"Samples": len(part), "Date": "2026/02/19", "Time": f"09:51:{10 + start * dated:.9f}"}
        tags |= {"Y_Unit_Label": "Volts", "X_Dimension": "Time", "X0": start * (not dated), "Delta_X": step}
        text += f"\t\nChannels\t{len(channels)}\t\n{extra}"
        text += "".join(tag + f"\t{cell}" * len(channels) + "\t\n" for tag, cell in tags.items())
        text += "***End_of_Header***\t\nX_Value\t" + "\t".join("ab"[: len(channels)]) + "\tComment\n"
        for k in part:
            x = f"{times[k]:.6f}" if x_columns == "One" else ""
            text += x + "".join(f"\t{channel[k]:.6f}" for channel in channels) + "\n"
    return text


LVM = {
    "one channel": lvm(),
    "segments": lvm((A, B), 4),
    "segments by their dates": lvm(segments=4, dated=True),
    "a sample in each segment": lvm(segments=120, x_columns="One"),
    "decimal commas": lvm((A, B)).replace(".", ","),
    "commas": lvm((A, B), 2).replace("\t", ","),
    "special block": lvm(extra="***Start_Special***\nPacket_Notes\n7\t8\n***End_Special***\n"),
    "milliseconds": lvm(times=1e3 * T, step="1.000000", extra="X_Unit_Label\tms\n"),
    "comment": lvm().replace(f"{A[3]:.6f}\n", f"{A[3]:.6f}\t12\n"),
}


@pytest.mark.parametrize("name", LVM)
def test_labview_is_read_by_its_marks(saved, name):
    assert_is_the_record(read_table(saved(LVM[name])))


def test_the_starts_of_segments_refine_a_rounded_step(saved):
    assert_is_the_record(read_table(saved(lvm(segments=3, times=ROW / 1024, step="0.000977"))), ROW / 1024)


def test_labview_data_without_a_clock_is_not_a_second_apart(saved):
    assert read_table(saved(lvm(step="1.000000"))).abscissa().unit is None


def test_segments_that_restart_or_differ_are_named(saved):
    with pytest.warns(InputWarning, match="repeated sweeps"):
        assert_is_the_record(read_table(saved(lvm(segments=2, times=0 * T))), np.tile(T[:60], 2))
    path = saved("mV".join(lvm(segments=2).rsplit("Volts", 1)))
    with pytest.warns(InputWarning, match="1 of 2 segments"):
        assert_is_the_record(read_table(path), T[:60], A[:60])
    assert_is_the_record(read_table(path, sheet=2), T[60:], A[60:] / 1000)


def test_a_labview_channel_keeps_its_own_step(saved):
    text = lvm((A, B)).replace("0.001000\t0.001000", "0.001000\t0.004000")
    with pytest.warns(InputWarning, match="other times"):
        assert_is_the_record(read_table(saved(text)), 4 * T, B, y="b")


def test_a_spoilt_labview_cell_is_named(saved):
    with pytest.raises(InputError, match="line 18, column 2: '1O'"):
        read_table(saved(lvm().replace(f"{A[0]:.6f}", "1O")))


def test_labone_counts_ticks(saved, tmp_path):
    ticks = 912345678901234 + 60_000 * ROW
    rows = (f"{k // 50};{ticks[k]};{A[k]};{B[k]};1e4\n" for k in ROW)
    path = saved("chunk;timestamp;x;y;freq\n" + "".join(rows))
    x, y = read_table(path).pair()
    assert_allclose([x.si("s", "60 MHz"), y.values], [T, A], rtol=1e-12, atol=0)
    assert record_noise(path, unit="60MHz").data.rate == pytest.approx(1000)
    for unit in (None, "s"):
        with pytest.raises(InputError, match="--unit 60MHz"):
            record_noise(path, unit=unit)
    sample = {"timestamp": ticks.astype("u8"), "value": A}
    savemat(tmp_path / "run.mat", {"dev1": {"sample": sample, "clockbase": 6e7}})
    assert_is_the_record(read_table(tmp_path / "run.mat"), unit="")


def tektronix(header, form, *columns):
    head = "Model,MSO44\nWaveform Type,ANALOG\nHorizontal Units,s\nSample Interval,1e-03\n"
    return f"{head}{header}\n" + "".join(form % row + "\n" for row in zip(*columns, strict=True))


def test_tektronix_states_its_units(saved):
    text = tektronix("Vertical Units,V,A\n\nTIME,CH1,CH2", "%g,%f,%f", T, A, B)
    assert_is_the_record(read_table(saved(text)), values=B, unit="A", y="CH2")
    text = tektronix("Vertical Units,V,,Vertical Units,A\n\nTIME,CH1,,TIME,CH2", "%g,%f,,%g,%f", T, A, T, B)
    assert_is_the_record(read_table(saved(text)), values=B, unit="A", y="CH2")
    beside = ["Record Length,120,", "Sample Interval,1e-3,", "Vertical Units,V,", "Horizontal Units,s,"]
    rows = (f"{(beside + [',,'] * 116)[k]},{T[k]:.6f},{A[k]},\n" for k in ROW)
    assert_is_the_record(read_table(saved("".join(rows))))


def test_tektronix_times_with_too_few_digits_are_restored(saved):
    times = (np.arange(3000) - 2000) / 1000
    text = tektronix("Vertical Units,V\nTIME,CH1", "%.2e,%f", times, np.resize(A, 3000))
    assert_is_the_record(read_table(saved(text)), times, np.resize(A, 3000))


def qudi_header(headings, *metadata):
    return "\n".join(
        ["[General]", f"column_headers='{headings}'", "[Metadata]", *metadata, "---- END HEADER ----"]
    )


def test_qudi_saves_the_header_of_an_npy_file_beside_it(saved, tmp_path):
    np.save(tmp_path / "hahn.npy", np.c_[T, A, B, 1 + 0 * T, 1 + 0 * T])
    saved(qudi_header("Tau (s);;Signal ();;Signal ()", "alternating=True"), "hahn_metadata.txt")
    table = read_table(tmp_path / "hahn.npy")
    curve, _ = as_whole_echo(read_curve(table, "echo", Selection(*[None] * 6)), table, None)
    assert_allclose([curve.x.values, curve.y.values], [2 * T, A - B], rtol=1e-12, atol=0)


def test_a_stated_rate_gives_the_times_and_moves_no_column(tmp_path):
    header = qudi_header("ai0 (V);;ai1 (V)", "sample rate (hz)=1000.0", "sample timing='CONSTANT'")
    np.savetxt(tmp_path / "trace", np.c_[A, B], delimiter="\t", header=header)
    assert_is_the_record(read_table(tmp_path / "trace"), values=B, y=2)
    for line in ("Sample rate: 1 kS/s", "sampling interval (ms) = 1"):
        np.savetxt(tmp_path / "lone", A, header=f"{line}\nout (V)")
        assert_is_the_record(read_table(tmp_path / "lone"))


def test_an_observatorys_file_has_nanotesla_and_gaps(saved):
    field = np.where(ROW == 7, 99999, 20000 + np.round(A, 2))
    rows = (f"2025-01-01 00:{k // 60:02}:{k % 60:02}.000 001  {field[k]:9.2f} {B[k]:9.2f}\n" for k in ROW)
    head = " Format    IAGA-2002   |\n Elevation 1682        |\nDATE  TIME  DOY  ABCH  ABCD   |\n"
    table = read_table(saved(head + "".join(rows)))
    assert_allclose(table.column("ABCH").si("T"), np.where(ROW == 7, np.nan, 1e-9 * field), rtol=1e-12)
    assert_allclose(table.column("ABCD").si("rad"), np.radians(np.round(B, 2) / 60), rtol=1e-12)


def tdms(path, *channels):
    common = {"wf_increment": 1e-3, "NI_UnitDescription": "Volts"}
    with TdmsWriter(str(path)) as writer:
        writer.write_segment([ChannelObject(*names, x, common | own) for *names, x, own in channels])
    return path


def starting(microseconds):
    return {"wf_start_time": np.datetime64("2025-01-01T00:00:00") + np.timedelta64(microseconds, "us")}


def test_tdms_channels_that_start_apart_share_one_clock(tmp_path):
    path = tdms(tmp_path / "run", ("g", "a", A[:100], starting(0)), ("g", "b", A[20:], starting(20_000)))
    time, a, b = read_table(path).columns
    assert_allclose(time.si("s"), T)
    assert_array_equal([a.values, b.values], [np.where(ROW < 100, A, np.nan), np.where(ROW < 20, np.nan, A)])
    with pytest.warns(InputWarning, match="moved by 0.000"):
        read_table(tdms(tmp_path / "off", ("g", "a", A, starting(0)), ("g", "b", B, starting(300))))


def test_tdms_scales_are_applied_or_named(tmp_path):
    scale = {"Scale_Type": "Linear", "Linear_Slope": 2.0, "Linear_Y_Intercept": 1.0}
    notes = {f"NI_Scale[0]_{key}": x for key, x in scale.items()}
    assert_is_the_record(read_table(tdms(tmp_path / "a", ("g", "a", A, notes))), values=2 * A + 1)
    with pytest.raises(InputError, match=r"'Logarithmic'\) cannot be applied"):
        read_table(tdms(tmp_path / "b", ("g", "a", A, {"NI_Scale[0]_Scale_Type": "Logarithmic"})))
    with pytest.warns(InputWarning, match="Scale = 0.1"):
        read_table(tdms(tmp_path / "c", ("g", "a", A, {"Scale": 0.1})))


def test_tdms_names_may_hold_slashes_dots_and_brackets(tmp_path):
    first, second = "12/24/2026 10:00 (raw)", "12/24/2026 11.00 (raw)"
    path = tdms(tmp_path / "run", (first, "Dev1/ai0", B, {}), (second, "Dev1/ai0.x", A, {}))
    for sheet in (second, f"{second}/Dev1/ai0.x", "Dev1/ai0.x"):
        assert_is_the_record(read_table(path, sheet=sheet), y="Dev1/ai0.x")
    assert_array_equal(read_map(path, shape=(2, 60), variable=f"{first}/Dev1/ai0").values.ravel(), B)


def matlab_7_3(path, **variables):
    """A list of dictionaries is a struct array, and a tuple a cell."""

    def references(group, name, items):
        places = [write(file.require_group("#refs#"), None, item).ref for item in items]
        return group.create_dataset(name, data=[[place] for place in places], dtype=h5py.ref_dtype)

    def write(group, name, value):
        name = name or f"r{len(group)}"
        if isinstance(value, list):
            item, kind = group.create_group(name), "struct"
            for field in value[0]:
                references(item, field, [record[field] for record in value])
        elif isinstance(value, tuple):
            item, kind = references(group, name, value), "cell"
        elif isinstance(value, str):
            item, kind = group.create_dataset(name, data=[[ord(c)] for c in value], dtype="u2"), "char"
        else:
            item, kind = group.create_dataset(name, data=np.atleast_2d(value)), "double"
        item.attrs["MATLAB_class"] = np.bytes_(kind)
        return item

    with h5py.File(path, "w", userblock_size=512) as file:
        for name, value in variables.items():
            write(file, name, value)
    with path.open("r+b") as stream:
        stream.write(b"MATLAB 7.3 MAT-file")
    return path


def test_matlab_7_3_cells_and_struct_arrays(tmp_path):
    runs = [{"t": 1e3 * T, "t_unit": "ms", "signal": x} for x in (B, A)]
    assert_is_the_record(read_table(matlab_7_3(tmp_path / "a", scan=runs), sheet="scan.2"), unit="")
    points = [{"t_s": t, "y_V": y} for t, y in zip(T, A, strict=True)]
    assert_is_the_record(read_table(matlab_7_3(tmp_path / "b", points=points)))
    cell = read_table(matlab_7_3(tmp_path / "c", both=(T, A)))
    assert_array_equal([c.values for c in cell.columns], [T, A])


def test_a_matlab_cell_that_holds_itself_is_refused(tmp_path):
    path = matlab_7_3(tmp_path / "loop", cell=(T, A))
    with h5py.File(path, "r+") as file:
        file["cell"][0, 0] = file["cell"].ref
    with pytest.raises(InputError, match="16 deep"):
        read_table(path)
