"""Records as loggers write them: dates, further clocks, units in words, and glitches."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from qtwin_support.errors import InputError, InputWarning
from qtwin_support.lab import record_noise

ROW = np.arange(400)
FIELD = np.random.default_rng(0).normal(size=ROW.size)


def stamps(form, start="2024-03-14 23:59:00"):
    return (pd.Timestamp(start) + pd.to_timedelta(500 * ROW, "ms")).strftime(form)


def logged(tmp_path, columns, **options):
    pd.DataFrame(columns).to_csv(tmp_path / "log.csv", index=False)
    return record_noise(tmp_path / "log.csv", **options)


def assert_is_the_record(result, unit="T"):
    # The Allan deviation over one sample, from its definition.
    expected = 1e-9 * np.sqrt(np.mean(np.diff(FIELD) ** 2) / 2)
    first = result.data.allan_deviation[0]
    assert_allclose([first.averaging_time, first], [0.5, expected], rtol=1e-9, atol=0)
    assert first.units == unit


ISO, SECONDS = stamps("%Y-%m-%d %H:%M:%S.%f"), 0.5 * ROW
CLOCKS = {
    "dates after an index": {"": ROW, "time": ISO},
    "date and time apart": {"date": stamps("%Y-%m-%d"), "time": stamps("%H:%M:%S.%f")},
    "time of day over midnight": {"time": stamps("%H:%M:%S.%f")},
    "day first": {"time": stamps("%d.%m.%Y %H:%M:%S,%f")},
    "month first": {"time": stamps("%m/%d/%Y %H:%M:%S.%f")},
    "either first, within a day": {"time": stamps("%d/%m/%Y %H:%M:%S.%f", "2024-03-04")},
    "dates and seconds": {"time": ISO, "elapsed": SECONDS},
    "two clocks and a counter": {"t (s)": SECONDS, "unix time": SECONDS + 1.7e9, "sample": ROW},
}


@pytest.mark.parametrize("name", CLOCKS)
def test_every_clock_gives_the_same_record(tmp_path, name):
    assert_is_the_record(logged(tmp_path, CLOCKS[name] | {"B (nT)": FIELD}))


def test_settings_above_a_dated_log_are_no_samples(tmp_path):
    body = pd.DataFrame({"time": ISO, "B (nT)": FIELD}).to_csv(index=False)
    (tmp_path / "log").write_text("Gain,5\nRange,100\nSerial,2231\n" + body)
    assert_is_the_record(record_noise(tmp_path / "log"))
    (tmp_path / "log").write_text(body.replace(f"\n{ISO[9]}", f"\nlaser relocked,ok\n{ISO[9]}"))
    with pytest.warns(InputWarning, match="relocked"):
        assert_is_the_record(record_noise(tmp_path / "log"))


def test_the_order_of_day_and_month_is_not_guessed(tmp_path):
    with pytest.raises(InputError, match="the day or the month first"):
        logged(tmp_path, {"time": stamps("%d/%m/%Y %H:%M:%S.%f", "2024-03-04 23:59"), "B (nT)": FIELD})


def test_a_spoilt_first_row_is_not_taken_for_the_headings(tmp_path):
    with pytest.warns(InputWarning, match="skipped 1 line.*about 3"):
        result = logged(tmp_path, {"time": ISO, "B (nT)": ["about 3", *FIELD[1:]]})
    assert result.data.allan_deviation.units == "T"


@pytest.mark.parametrize(
    ("heading", "size", "unit"),
    [
        ("B_mG", 1e-2, "T"),
        ("B (Gauss)", 1e-5, "T"),
        ("B (Gs)", 1e-5, "T"),
        ("I_nA", 1, "A"),
        ("U (Volts)", 1e-9, "V"),
        ("U (mVrms)", 1e-6, "V"),
    ],
)
def test_units_as_labs_spell_them(tmp_path, heading, size, unit):
    assert_is_the_record(logged(tmp_path, {"t (s)": SECONDS, heading: size * FIELD}), unit)


def test_one_row_of_samples(tmp_path):
    np.savetxt(tmp_path / "row", [FIELD])
    assert_is_the_record(record_noise(tmp_path / "row", rate="2 S/s", y_unit="nT"))


def test_a_series_keeps_the_units_in_its_names():
    series = pd.Series(FIELD, pd.Index(500 * ROW, name="t (ms)"), name="B (nT)")
    with pytest.warns(InputWarning, match="was read in (ms|nT). If it is converted already"):
        assert_is_the_record(record_noise(series))


def test_a_unit_that_an_array_carries_is_not_applied_twice():
    record = xr.DataArray(FIELD, {"t": SECONDS}, attrs={"units": "nT"})
    assert_is_the_record(record_noise(record))
    assert_is_the_record(record_noise((1e-9 * record).assign_attrs(units="counts")), "counts")
    with pytest.raises(InputError, match="carries its own units"):
        record_noise(record, y_unit="nT")


def test_a_glitch_is_named():
    with pytest.warns(InputWarning, match=r"2 jump\(s\) make 100 %.*first is at 50 s"):
        record_noise((SECONDS, np.where(ROW == 100, 91234, 48000 + FIELD)))
