import subprocess
import sys
from pathlib import Path

import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin


def test_from_a_starter_file_to_a_saved_budget(command):
    command.text("init")
    printed = command.text("budget", "my-device.yaml", "--out", "a.nc", "--plot", "a.SVG")
    assert "limited by dephasing" in printed
    assert command.text("show", "a.nc") == printed
    assert "<svg" in Path("a.SVG").read_text()
    assert "already exists" in command.refusal("init")


def test_json_has_objects_for_labels_and_lists_for_sweeps(command):
    found = command.json(
        "budget", "nv-paper", "--set", "T2*=2,4us", "--set", "drift={t1: 5 %}", "--sweep", "tau=1us:2us:3"
    )
    device = qtwin.load("nv-paper", t2_star=2.4e-6, drift={"t1": "5 %"})
    data = qtwin.budget(device, sweep={"tau": found["sweep"]["tau"]}).data
    assert_allclose(found["robustness_share"]["t1"], data.robustness_share.sel(drift="t1"), rtol=1e-14)
    assert (found["limiter"]["bias"], found["units"]["bias"], found["backend"]) == (
        ["thermal"] * 3,
        "T",
        "cpu",
    )


@pytest.mark.filterwarnings("default::qtwin_support.PhysicsWarning")
def test_warnings_go_to_standard_error_and_infinity_stays_json(command):
    status, out, err = command.run("budget", "nv-paper", "--set", "contrast=0")
    assert (status, err.startswith("warning: the signal does not respond"), "warning" in out) == (
        0,
        True,
        False,
    )
    assert command.json("budget", "nv-paper", "--set", "contrast=0")["sensitivity"] == "inf"


def test_contrast(command):
    found = command.json("contrast", "nv-lab", "--sweep", "laser_power=1mW:5mW:2", "--plot", "c.png")
    assert_allclose(found["effective_contrast"], [0.7 * c for c in found["contrast"]], rtol=1e-14)
    assert found["polarisation"][0] > found["polarisation"][1]


def test_intervals(command):
    arguments = ["budget", "nv-paper", "--intervals", "--uncertain", "drift.leakage=5e-6:2e-5"]
    found = command.json(*arguments)
    thermal = found["resampled_intervals"]["bias_share"]["thermal"]
    assert thermal["low"] < found["bias_share"]["thermal"] < thermal["high"]
    assert found["parametric_intervals"]["robustness_share"]["leakage"]["leads"] == 1
    assert "Robustness by Monte Carlo" in command.text(*arguments)


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["--set", "tau"], "NAME=VALUE"),
        (["--set", "tau=1"], "no unit"),
        (["--set", "tau=1us", "--set", "TAU=2us"], "twice"),
        (["--out", "absent/a.nc"], "does not exist"),
        (["--out", "."], "folder"),
        (["--plot", "a.docx"], "png, pdf, svg"),
        (
            ["--plot", "a.png", *(f"--sweep={name}=1us:2us:2" for name in ("tau", "t1", "t2_star"))],
            "two swept axes",
        ),
        (["--intervals", "--sweep", "tau=1us:2us:2"], "one device"),
    ],
)
def test_refusals_write_nothing(command, arguments, message):
    assert message in command.refusal("budget", "nv-paper", *arguments)
    assert not list(Path().iterdir())


@pytest.mark.parametrize(
    "arguments, unused",
    [(["--help"], {"numpy"}), (["budget", "nv-paper"], {"xarray", "numba", "matplotlib"})],
)
def test_slow_imports_wait_until_they_are_needed(arguments, unused):
    run = [sys.executable, "-X", "importtime", "-c", "from qtwin_support.cli import main; main()", *arguments]
    done = subprocess.run(run, capture_output=True, text=True, check=True)
    assert not unused & {line.split("|")[-1].strip() for line in done.stderr.splitlines()}
