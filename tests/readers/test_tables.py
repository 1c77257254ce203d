from functools import partial

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from qtwin_support.errors import InputError, InputWarning
from qtwin_support.lab import fit_contrast
from qtwin_support.lab.cardiac import read_recording
from qtwin_support.readers.tables import read_table
from qtwin_support.sensors.channels.table import read_spectrum_table

TIMES, COUNTS = [0.5, 1.25, 2.0, 3.5], [1200.5, 980.0, -15.25, 7.0]
CLEAN = "time (µs),counts\n0.5,1200.5\n1.25,980\n2,-15.25\n3.5,7\n"
EUROPEAN = CLEAN.replace(",", ";").replace(".", ",")
FORMS = {
    "clean": CLEAN,
    "tabs": CLEAN.replace(",", "\t"),
    "spaces": CLEAN.replace(",", " "),
    "padded": CLEAN.replace(",", " ,  "),
    "european": EUROPEAN,
    "european with spaces": EUROPEAN.replace(";", "   "),
    "european with thousands": EUROPEAN.replace("1200", "1.200"),
    "quoted thousands": CLEAN.replace("1200.5", '"1,200.5"'),
    "quoted decimal commas": '"' + EUROPEAN.replace(";", '","').replace("\n", '"\n"')[:-1],
    "title and blank rows": "Run 7, spot 2\n2024\n,\n\n" + CLEAN.replace("\n", "\n\n"),
    "settings above": "Gain,5\nExposure,0.25\n>>>Begin<<<\n" + CLEAN + ">>>End<<<\n",
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "qudi": "#Parameters:\n#sweeps: 3\n#\n#=====\n#" + CLEAN.replace(",", "\t").replace("\n", "\t\n"),
    "units said twice": CLEAN.replace(",counts", ",counts\nus,"),
    "row of units": CLEAN.replace(" (µs),counts", ",counts\nµs,a.u."),
    "comments": CLEAN.replace("980\n", "980 # refocused\n# a pause\n"),
    "typographic minus": CLEAN.replace("-", "−"),
    "descending": "\n".join(CLEAN.split("\n")[:1] + CLEAN.split("\n")[:0:-1]),
    "repeats and blanks": CLEAN.replace("3.5,7", "3.5,6\n3.5,8\n4,\n5,n/a"),
    "pandas index": pd.DataFrame({"time_µs": TIMES, "counts": COUNTS}).to_csv(),
    "units in cells": "time,counts\n0.5 µs,1200.5\n1250 ns,980\n2 µs,-15.25\n3.5 µs,7\n",
}


def table(tmp_path, text, encoding="utf-8", **options):
    (tmp_path / "data").write_bytes(text.encode(encoding))
    return read_table(tmp_path / "data", **options)


def assert_is_the_curve(found):
    x, y = found.curve()
    assert (x.name, x.unit, y.name) == ("time", "µs", "counts")
    assert_array_equal([x.values, y.values], [TIMES, COUNTS])


@pytest.mark.parametrize("form", FORMS)
def test_every_form_gives_the_same_curve(tmp_path, form):
    assert_is_the_curve(table(tmp_path, FORMS[form]))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_encodings(tmp_path, encoding):
    assert_is_the_curve(table(tmp_path, EUROPEAN.replace("\n", "\r\n"), encoding))


@pytest.mark.parametrize("ending", ["xlsx", "ods"])
def test_workbooks(tmp_path, ending):
    with pd.ExcelWriter(tmp_path / f"book.{ending}") as book:
        pd.DataFrame({"notes": ["aligned"]}).to_excel(book, sheet_name="Notes", index=False)
        frame = pd.DataFrame({"time (µs)": TIMES, "counts": COUNTS})
        frame.to_excel(book, sheet_name="Run", index=False, startrow=2, startcol=1)
    path = (tmp_path / f"book.{ending}").rename(tmp_path / "no ending")
    for sheet in (None, "run", 2):
        assert_is_the_curve(read_table(path, sheet=sheet))
    with pytest.raises(InputError, match="Did you mean 'Run'"):
        read_table(path, sheet="Runs")


def test_columns_by_name_and_number(tmp_path):
    found = table(tmp_path, "channel,x_cm,Power (uW),Power\nS0 Z,1,2,3\nS1_-Y,4,,6\n")
    assert list(found.column("CHANNEL").values) == ["S0 Z", "S1_-Y"]
    assert found.column("x") is found.column("X_CM") is found.column(2) is found.column("2")
    assert_array_equal(found.column("x").si("m"), [0.01, 0.04])
    assert_array_equal(found.column("power (uw)").values, [2, np.nan])
    assert found.column("power") is found.columns[3]
    assert "2 rows" in found.describe()
    with pytest.raises(InputError, match="has no unit"):
        found.column(4).si("W")
    with pytest.raises(InputError, match="Choose from: 1 'channel'"):
        found.column(0)


@pytest.mark.parametrize(
    ("text", "point", "comma"),
    [
        ("1\t1,234\n2\t2,500\n", [1234, 2500], [1.234, 2.5]),
        ("3,5\n1,25\n2,5\n", [5, 25, 5], [3.5, 1.25, 2.5]),
    ],
)
def test_an_ambiguous_comma_needs_the_option(tmp_path, text, point, comma):
    with pytest.raises(InputError, match="--decimal"):
        table(tmp_path, text)
    assert_array_equal(table(tmp_path, text, decimal="point").columns[-1].values, point)
    assert_array_equal(table(tmp_path, text, decimal="comma").columns[-1].values, comma)


@pytest.mark.parametrize("text", ["500,12\n501,340\n502,7\n", "500,120,100\n501,340,200\n502,700,300\n"])
def test_whole_numbers_between_commas_are_columns(tmp_path, text):
    assert_array_equal(table(tmp_path, text).columns[0].values, [500, 501, 502])


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("", "no table of numbers"),
        ("time,counts\n", "no table of numbers"),
        (CLEAN.replace("980", "98O"), "line 3, column 2: '98O'"),
        (CLEAN.replace("1200.5", "12OO"), "line 2, column 2"),
        ("time,counts\n0,5,12,5\n1,5,13,5\n", "both decimals and columns"),
        (("1," * 30_000 + "\n") * 9, "20,000 columns"),
        ("PK\x03\x04 broken", "not a workbook"),
    ],
    ids=range(7),
)
def test_refusals_name_the_cause(tmp_path, text, cause):
    with pytest.raises(InputError, match=cause):
        table(tmp_path, text)


def test_a_row_of_totals_is_skipped_aloud(tmp_path):
    with pytest.warns(InputWarning, match="Total"):
        assert_is_the_curve(table(tmp_path, CLEAN + "Total,2172.25\n"))


def test_a_long_table_is_read_across_chunks(tmp_path, monkeypatch):
    monkeypatch.setattr("qtwin_support.readers.grid._MANY_CELLS", 1000)
    values = np.random.default_rng(0).normal(size=(9000, 27))
    values[8000, 3] = np.nan
    found = table(tmp_path, pd.DataFrame(values).add_prefix("c").to_csv(index=False))
    assert_allclose(np.transpose([column.values for column in found.columns]), values, rtol=1e-10, atol=0)


def test_a_comma_and_a_space_do_not_make_thousands(tmp_path):
    found = table(tmp_path, "1.250, 1.243\n1.500, 1.221\n1.750, 1.199\n")
    assert_array_equal([c.values for c in found.columns], [[1.25, 1.5, 1.75], [1.243, 1.221, 1.199]])


@pytest.mark.parametrize(
    ("text", "decimal", "cause"),
    [
        ("1\t987\n2\t1.024\n", None, "thousands or decimals"),
        ("1;987\n2;1,024\n", None, "thousands or decimals"),
        ("0.5;0,25\n1.250;0,5\n", None, "thousands or decimals"),
        ("0.750\t3\n1.250\t4\n", "comma", "two ways"),
        ("1,250, 1,243\n1,500, 1,221\n", None, "both decimals and columns"),
        ("1,25,1,04\n1,50,1,22\n", None, "both decimals and columns"),
    ],
)
def test_numbers_with_two_readings_are_asked_about(tmp_path, text, decimal, cause):
    with pytest.raises(InputError, match=cause):
        table(tmp_path, text, decimal=decimal)


BODY = CLEAN.partition("\n")[2]


@pytest.mark.parametrize(
    ("above", "unit"),
    [
        ("Mode,pulsed\nGate [ms],1.5\n# time [µs],counts", "µs"),
        ("Mode,pulsed\n# time [µs],counts", "µs"),
        ("time (µs),counts\n# refocused, twice", "µs"),
        ("# time (µs),counts\n# Gate (ms),1.5", "µs"),
        ("time (µs) - Plot 0,counts - Plot 0", "µs"),
        ("time (µs) (set),counts (ch 1)", "µs"),
        ("x-axis,1\nsecond,Volt", "second"),
        ("time (µs),1", "µs"),
        ("Gate [ms],1.5", None),
        ("Points,4\nGate [ms],auto", None),
        ("Points,4\nGate [ms],1.5 ms", None),
        ("Gate [ms],wide\nPoints,4", None),
        ("Gate [ms],wide\n# time [µs],counts", "µs"),
        ("time (µs),counts\n# second run (bad), keep", "µs"),
        ("Mode,pulsed\nGate [ms],1", None),
    ],
)
def test_the_unit_comes_from_the_headings_and_never_from_a_setting(tmp_path, above, unit):
    x, y = table(tmp_path, f"{above}\n{BODY}").curve()
    assert x.unit == unit
    assert_array_equal([x.values, y.values], [TIMES, COUNTS])


def test_each_plot_of_a_graph_has_its_own_abscissa(tmp_path):
    found = table(tmp_path, "t (s) - Plot 0,y - Plot 0,t (s) - Plot 1,y - Plot 1\n1,5.5,10,7\n2,6,20,8\n")
    assert_array_equal([c.values for c in found.pair(y="y - Plot 1")], [[10, 20], [7, 8]])
    with pytest.raises(InputError, match="--x 3"):
        found.pair(1, 4)


@pytest.mark.parametrize(
    ("text", "unit"),
    [
        ("0 1 2 3 4 5\n3 1 4 1 5 9\n", None),
        ("0 1 2 3 4 5\n3 1 4 1 5 9\n0 1 2 3 4 5\n2 7 1 8 2 8\n", None),
        ("Run 4, sample B\n0,1,2,3,4,5\n3,1,4,1,5,9\n", None),
        ("t (ns),0,1,2,3,4,5\ncounts,3,1,4,1,5,9\n", "ns"),
        (",0,1,2,3,4,5\n0,0.0,1.0,2.0,3.0,4.0,5.0\n1,3.0,1.0,4.0,1.0,5.0,9.0\n", None),
    ],
)
def test_curves_along_rows(tmp_path, text, unit):
    x, y = table(tmp_path, text).pair()
    assert_array_equal([x.values, y.values], [range(6), [3, 1, 4, 1, 5, 9]])
    assert x.unit == unit


def test_repeated_sweeps_along_rows(tmp_path):
    np.savetxt(tmp_path / "rows", np.tile([TIMES, COUNTS], 8))
    assert_array_equal([c.values for c in read_table(tmp_path / "rows").curve()], [TIMES, COUNTS])


def test_column_numbers_are_no_point_of_a_curve(tmp_path):
    with pytest.warns(InputWarning, match="numbers of the columns"):
        found = table(tmp_path, pd.DataFrame(np.c_[TIMES, 1e4 + np.arange(4)]).to_csv(index=False))
    assert_array_equal(found.columns[0].values, TIMES)
    assert_array_equal(table(tmp_path, "0,1\n1,0.8\n2,0.65\n3,0.5\n").columns[1].values, [1, 0.8, 0.65, 0.5])


@pytest.mark.parametrize(
    ("alternating", "names"),
    [(False, "Tau Signal Error"), (False, "Tau Signal"), (True, "Tau Signal Signal2 Error Error2")],
)
def test_current_qudi(tmp_path, alternating, names):
    header = [
        "[General]",
        "delimiter='\\t'",
        "column_dtypes=float;;float;;float",
        "column_headers='Tau (s);;Signal ();;Signal ()'",
        "",
        "[Metadata]",
        f"alternating={alternating}",
        "fast counter settings={'bin_width': 1e-09, 'is_gated': False}",
        "",
        "---- END HEADER ----",
    ]
    values = np.random.default_rng(0).random((6, len(names.split())))
    np.savetxt(tmp_path / "run.dat", values, delimiter="\t", header="\n".join(header))
    found = read_table(tmp_path / "run.dat")
    assert [c.name for c in found.columns] == names.split()
    assert_array_equal(found.column("tau").si("s"), values[:, 0])
    assert found.qudi and found.settings["alternating"] == str(alternating)


def test_a_column_of_text_that_is_headed_like_the_abscissa(tmp_path):
    """Found by fuzzing."""
    assert_array_equal(table(tmp_path, "a,a,b\n1,x,5\n2,y,6\n").curve()[0].values, [1, 2])


def test_columns_in_another_order(tmp_path):
    assert_array_equal(
        table(tmp_path, "".join(f"{k % 3 + 5} {k}\n" for k in range(12))).pair()[0].values, range(12)
    )
    found = table(tmp_path, "error,t (s),signal error,signal\n0.1,1,0.2,5\n0.1,2,0.2,6\n")
    assert [column.name for column in found.pair()] == ["t", "signal"]
    table(tmp_path, "noise (T^2/Hz),phase,f (kHz)\n3,0.5,1\n4,0.5,2\n")
    assert read_spectrum_table({"file": tmp_path / "data"}, "T") == {"frequency": (1e3, 2e3), "psd": (3, 4)}


@pytest.mark.parametrize("text", ["t,y\n0.5] µs,1\n1 ns,2\n", "inf\ninf\n", "1,0,inf,0,3,1\n" * 6])
@pytest.mark.parametrize("read", [read_recording, partial(fit_contrast, bin_width="1 ns")])
def test_what_fuzzing_found_is_refused_plainly(tmp_path, text, read):
    (tmp_path / "data").write_text(text, encoding="utf-8")
    with pytest.raises(InputError):
        read(tmp_path / "data")


@pytest.mark.parametrize("unit", ["ms", "s"])
def test_a_heading_and_the_row_of_units_must_agree(tmp_path, unit):
    path = tmp_path / "decay.csv"
    path.write_text(f"time (us),signal\n{unit},V\n1,5\n2,4\n3,3\n")
    with pytest.raises(InputError, match=f"stands over the unit '{unit}'"):
        read_table(path)


@pytest.mark.parametrize(
    ("separator", "mark", "above"),
    [("\t", ".", ""), (",", ".", "1000\n"), (";", ",", "Run 4\n"), (" ", ".", "")],
)
def test_a_record_on_long_lines(tmp_path, separator, mark, above):
    values = np.c_[np.arange(20_500) / 8, np.random.default_rng(0).normal(size=20_500).round(4)].T
    lines = [separator.join(map(str, row)).replace(".", mark) + "\n" for row in values]
    assert_array_equal([c.values for c in table(tmp_path, above + lines[1]).columns], values[1:])
    found = table(tmp_path, f"t_s{separator}{lines[0]}y{separator}{lines[1]}")
    assert_array_equal([found.column("t").si("s"), found.column("y").values], values)


@pytest.mark.parametrize(
    ("above", "unit"),
    [
        ("# Settings: tc (ms), range (mV)", None),
        ("# Lock-in parameters: time (ms), range (mV)", None),
        ("# time (µs),counts\n# tc (ms), range (mV)", "µs"),
        ("time,counts\n# time constant (ms), range (mV)", None),
        ("# Data: t (µs), out (mV)", "µs"),
        ("% Time (µs), Amplitude (V)", "µs"),
        ("# Dunkelzeit (µs), y", "µs"),
        ("# pause,counts\n# µs,V", "µs"),
        ("pause (µs),counts", "µs"),
    ],
)
def test_a_comment_lends_its_units_in_silence_only_if_it_is_the_headings(tmp_path, above, unit):
    assert table(tmp_path, f"{above}\n{BODY}").abscissa().unit == unit


@pytest.mark.parametrize("above", ["# tc (ms), range (mV)", "# integration time (ms), sensitivity (mV)"])
def test_a_comment_that_may_list_settings_is_named(tmp_path, above):
    with pytest.warns(InputWarning, match="was taken for the headings"):
        table(tmp_path, f"{above}\n{BODY}")


@pytest.mark.parametrize(("written", "target"), [("MV", "V"), ("MW", "W"), ("MT/SQRT(HZ)", "T/sqrt(Hz)")])
def test_a_capital_m_is_milli_and_says_so(tmp_path, written, target):
    with pytest.warns(InputWarning, match="milli, and not mega"):
        signal = table(tmp_path, f"TIME (US),SIGNAL ({written})\n{BODY}").column(2)
    assert_allclose(signal.si(target), 1e-3 * np.array(COUNTS), rtol=1e-12, atol=0)


def test_mega_stays_where_it_is_usual(tmp_path):
    assert [c.unit for c in table(tmp_path, f"f (MHz),I (MW/cm^2)\n{BODY}").columns] == ["MHz", "MW/cm^2"]


@pytest.mark.parametrize(
    ("written", "psd"),
    [("PT/SQRT(HZ)", 9e-24), ("pt/rthz", 9e-24), ("NT^2/HZ", 3e-18), ("FTRMS/√HZ", 9e-30), ("T2/HZ", 3)],
)
def test_a_noise_table_in_any_letter_case(tmp_path, written, psd):
    table(tmp_path, f"F (KHZ),NOISE ({written})\n1,3\n2,3\n")
    found = read_spectrum_table({"file": tmp_path / "data"}, "T")
    assert_allclose([found["frequency"], found["psd"]], [[1e3, 2e3], [psd, psd]], rtol=1e-12, atol=0)
