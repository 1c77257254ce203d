"""A spectrum that ends short of where the device listens is named, and no other is."""

import warnings

import numpy as np
import pytest

import qtwin_support as qtwin
from qtwin_support.noise import PowerLaw, Tabulated, White

ECHO = {"sequence": "echo", "tau": "5 us", "t2": "100 us", "signal_frequency": "matched"}
FEW = {"realisations": 4, "t2_star": "100 us"}


def table(first, last, asd=1e-9, unit="T/sqrt(Hz)", **more):
    columns = {"frequency": [first, last], "density": [asd, asd]}
    return {"kind": "table", **columns, "frequency_unit": "Hz", "unit": unit, **more}


def law(low, asd=1e-9):
    return {"kind": "1/f", "asd": asd, "low": low}


def laser(first, last):
    return {"noise": {"laser": table(first, last, 1e-5, "1/sqrt(Hz)")}, "reference": "none"}


def said(study, device, **options):
    with warnings.catch_warnings(action="ignore"):
        return " ".join(x for x in study(device, **options).warnings if "is not given" in x)


@pytest.mark.parametrize("study", [qtwin.budget, qtwin.signal])
@pytest.mark.parametrize(
    ("preset", "settings", "expected"),
    [
        ("nv-cw", {"noise": {"ambient": table(4.5, 500)}}, "noise.ambient is not given below 4.5 Hz"),
        ("nv-cw", {"noise": {"ambient": table(0.01, 0.5)}}, "above 500 mHz"),
        ("nv-cw", {"noise": {"ambient": law(10)}}, "below 10 Hz"),
        ("nv-cw", {"noise": {"ambient": [law(10), {"kind": "white", "asd": 1e-12}]}}, "below 10 Hz"),
        ("nv-cw", {**laser(0.1, 100), "modulation_frequency": "10 kHz"}, "above 100 Hz"),
        ("nv-paper", {"noise": {"ambient": table(0.1, 1e3)}}, "above 1 kHz"),
        ("nv-ensemble", {**ECHO, "noise": {"ambient": table(0.1, 1e3)}}, "above 1 kHz"),
        ("nv-lab", {**ECHO, **FEW, "noise": {"field": table(1, 1e3, 3e-9)}}, "the coherence"),
        ("nv-lab", {**ECHO, **FEW, "noise": {"field": law(1e7, 2e-6)}}, "below 10 MHz"),
        ("rb-lab", {"noise": {"ambient": table(4.5, 1e6)}}, "below 4.5 Hz"),
    ],
)
def test_a_gap_where_the_device_listens(study, preset, settings, expected):
    assert expected in said(study, qtwin.load(preset, **settings))


@pytest.mark.parametrize(
    ("preset", "settings"),
    [
        ("nv-cw", {"noise": {"ambient": table(1, 500)}}),
        ("nv-cw", {"noise": {"ambient": law(1)}}),
        ("nv-cw", {"noise": {"ambient": table(4.5, 500)}, "analysis_frequency": "10 Hz"}),
        ("nv-cw", {"noise": {"ambient": table(4.5, 500, 1e-15)}}),
        ("nv-cw", {"noise": {"ambient": table(4.5, 500, scale=0)}}),
        ("nv-cw", {"noise": {"ambient": [table(0.1, 10), table(10, 500)]}}),
        ("nv-cw", {"noise": {"ambient": table(0.01, 0.5, cutoff=0.5)}}),
        ("nv-cw", {**laser(1e3, 1e5), "modulation_frequency": "10 kHz"}),
        ("nv-paper", {"noise": {"ambient": table(0.1, 1e3, cutoff=1e3)}}),
        ("nv-paper", {"noise": {"ambient": table(0.1, 1e8)}}),
        ("nv-ensemble", {**ECHO, "noise": {"ambient": table(1e3, 1e8)}}),
        ("nv-lab", {**ECHO, **FEW, "noise": {"field": table(1e3, 1e8, 3e-9)}}),
        ("nv-lab", {**FEW, "noise": {"field": law(1, 2e-6) | {"exponent": 2}}}),
    ],
)
def test_a_gap_that_does_not_matter(preset, settings):
    assert not said(qtwin.signal, qtwin.load(preset, **settings))


@pytest.mark.parametrize("asd", [1e-12, 2e-12, 4e-12])
def test_the_warning_comes_when_the_whole_table_would_add_a_tenth_to_the_power(asd):
    short, whole = (qtwin.load("nv-cw", noise={"ambient": table(first, 500, asd)}) for first in (4.5, 0.1))
    with warnings.catch_warnings(action="ignore"):
        ratio = float(qtwin.signal(whole).data.sensitivity / qtwin.signal(short).data.sensitivity)
    assert bool(said(qtwin.signal, short)) == (ratio**2 > 1.1) == (asd > 1e-12)


def test_a_sweep_names_the_cells_and_a_large_one_finds_a_single_cell():
    device = qtwin.load("nv-cw", noise={"ambient": table(4.5, 500)})
    sweep = {"dip": [0.02, 0.03], "analysis_frequency": [1, 10, 100]}
    assert "(in 2 of 6 cells: dip = 0.02, analysis_frequency = 1 Hz;" in said(
        qtwin.signal, device, sweep=sweep
    )
    sweep["analysis_frequency"] = np.where(np.arange(2000) == 777, 1.0, 10.0)
    assert "below 4.5 Hz" in said(qtwin.signal, device, sweep=sweep)
    flicker = qtwin.load("nv-cw", noise={"ambient": law(0.1)})
    assert "in 1 of 2 cells" in said(qtwin.signal, flicker, sweep={"noise.ambient.low": [0.1, 10]})


def test_a_table_that_lost_its_first_row_to_a_blank_cell(tmp_path):
    (tmp_path / "room.csv").write_text("f (Hz),B (nT/sqrt(Hz))\n0.5,\n5,1\n50,1\n500,1\n")
    device = qtwin.load("nv-cw", noise={"ambient": {"kind": "table", "file": tmp_path / "room.csv"}})
    assert "below 5 Hz" in said(qtwin.budget, device)


def test_a_spectrum_names_the_frequencies_that_it_understates():
    device = qtwin.load("nv-cw", noise={"ambient": table(0.5, 500)})
    assert not said(qtwin.spectrum, device, frequencies=[0.5, 500])
    found = said(qtwin.spectrum, device, frequencies=[0.1, 10, 600, 900])
    assert "too low at 100 mHz" in found and "too low between 600 Hz and 900 Hz" in found


@pytest.mark.parametrize("spectrum", [White(3.0), PowerLaw(1.0, 1.0), Tabulated((1.0, 2.0), (1.0, 1.0))])
def test_the_density_at_nan_is_nan(spectrum):
    assert np.isnan(spectrum.density([np.nan, 1.5])).tolist() == [True, False]
