from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

from qtwin_support.lab.cardiac import synthetic_recording

SAMPLE = Path(__file__).parents[1] / "samples" / "cardiac-format-1.nc"
MCG = ["mcg", "r.csv", "--sensors", "s.csv"]


@pytest.fixture
def truth(command):
    made = synthetic_recording(beats=32, rate=125.0, peak=200e-12)
    made.write("r.csv", "s.csv")
    return made


def test_beats(command, truth):
    found = command.json("beats", "r.csv", "--out", "b.nc", "--plot", "b.svg")
    assert_allclose(found["times"], truth.beat_times, rtol=0, atol=0.008)
    assert_allclose(xr.load_dataset("b.nc").heart_rate, 60 / np.diff(truth.beat_times).mean(), rtol=1e-3)
    for text in (command.text("beats", "r.csv"), Path("b.svg").read_text()):
        assert "not for diagnosis" in text and "synthetic" in text


def test_mcg_prints_saves_and_plots(command, truth):
    printed = command.text(*MCG, "--target", "5mm", "--out", "a.nc", "--plot", "a.svg")
    assert "5 mm needs" in printed and "not for diagnosis" in printed
    assert Path("a.svg").read_text().count("All panels show synthetic data") == 1

    found, saved, sample = command.json(*MCG), xr.load_dataset("a.nc"), xr.load_dataset(SAMPLE)
    assert np.linalg.norm(found["position"] - truth.position) < 3 * found["position_error"]
    assert (found["beats"], found["modes"], found["synthetic"]) == (32, 1, True)
    assert_allclose(found["rejection"] * found["floor_after"], 58.9e-12, rtol=0.15)
    assert saved.position.values.tolist() == found["position"]
    # The error is nearly proportional to the noise, so the map and the fit must tell the same story.
    assert_allclose(saved.required_noise / 5e-3, saved.average_noise / saved.position_error, rtol=0.3)
    assert set(sample.attrs) <= set(saved.attrs)
    for name, released in sample.variables.items():
        assert saved[name].dims == released.dims and released.attrs.items() <= saved[name].attrs.items()


@pytest.mark.filterwarnings("default::qtwin_support.PhysicsWarning")
@pytest.mark.filterwarnings("default:.*--earth-field replaces")
def test_options_reach_the_analysis(command, truth):
    options = ["--source", "Magnetic", "--reject", 0, "--band", "5Hz:20Hz", "--depths", "1cm:5cm"]
    found = command.json(*MCG, *options, "--towards", "0,0,1", "--earth-field", "0,0,-1")
    assert (found["source"], found["modes"], found["band"]) == ("magnetic", 0, [5, 20])
    assert (found["position"][2], found["sensor_axis"][0]) == (0.05, [0, 0, -1])
    assert "wall of the search" in " ".join(found["warnings"])


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["beats", "absent.csv"], "cannot be read"),
        (["beats", "r.csv", "--channel", "S99"], "unknown channel"),
        (["beats", "r.csv", "--rate", "125"], "--rate: '125' has no unit"),
        (["mcg", "r.csv"], "--sensors"),
        ([*MCG, "--source", "curent"], "Did you mean 'current'"),
        ([*MCG, "--band", "10Hz:1Hz"], "rising"),
        ([*MCG, "--towards", "down"], "three numbers"),
        ([*MCG, "--unit", "mV"], "--unit"),
        ([*MCG, "--out", "r.csv"], "is an input"),
    ],
)
def test_refusals(command, truth, arguments, message):
    assert message in command.refusal(*arguments)
