import json
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin

TAU = ["design", "nv-paper", "--vary", "tau=0.1us:4us"]
MEASURED = Path(__file__).parents[1] / "samples" / "measured-device-format-1.yaml"


def test_a_design_is_saved_and_opens_again(command):
    found = command.json(
        *TAU,
        *("--vary", "drift.leakage=10%:50%", "--set", "name=<b>A: 1,5 $x$ #", "--minimize", "Sensitivity"),
        *("--require", "|bias| ≤ 60 nT", "--out", "a.nc", "--save-device", "a.yaml", "--plot", "a.svg"),
    )
    assert (found["binding"], found["units"]["drift.leakage"]) == (["bias <= 60 nT"], "fraction")
    assert command.json("budget", "a.yaml") == found["budget"] == command.json("show", "a.nc")
    assert qtwin.load("a.yaml").name == "<b>A: 1,5 $x$ #" and "<svg" in Path("a.svg").read_text()
    assert "is an input" in command.refusal("design", "a.yaml", *TAU[2:], "--save-device", "./a.yaml")


def test_a_front_is_printed_saved_and_drawn(command):
    printed = command.text(*TAU, "--pareto", "bias", "--points", 3, "--out", "a.nc", "--plot", "a.svg")
    front = qtwin.load_result("a.nc").data
    assert "Pareto front" in printed and front.sizes["point"] == 3
    assert_allclose(front.tau[[0, -1]], [1.005e-6, 2.89e-6], rtol=1e-3, atol=0)


def test_a_front_goes_to_a_spreadsheet_and_a_page(command):
    found = command.json(*TAU, "--pareto", "bias", "--points", 3, "--csv", "a.csv", "--report", "a.html")
    assert_allclose(pd.read_csv("a.csv")["bias (T)"], found["front"]["bias"], rtol=1e-12, atol=0)
    assert "swept: 1.005 µs" in Path("a.html").read_text(encoding="utf-8")
    assert "named by both" in command.refusal(*TAU, "--csv", "a.csv", "--save-device", "a.csv")


def test_an_impossible_specification_ends_with_status_1(command):
    status, out, _ = command.run(*TAU, "--require", "sensitivity<=1pT/sqrt(Hz)", "--json")
    found = json.loads(out)
    assert (status, found["feasible"], found["obstacles"]) == (1, False, {"sensitivity": "dephasing"})


def test_a_measured_device_varies_its_intensity(command):
    found = command.json("design", MEASURED, "--save-device", "a.yaml")
    grid = qtwin.budget(MEASURED, sweep={"intensity": "1MW/cm^2:100MW/cm^2:2000:log"}).optimum()
    assert_allclose(found["settings"]["intensity"], grid.intensity, rtol=3e-3)
    assert command.json("budget", "a.yaml")["sensitivity"] == found["metrics"]["sensitivity"]


def test_a_backward_range_is_read_with_a_warning_and_a_name_stays_text():
    with pytest.warns(qtwin.InputWarning, match="100 ns to 4 µs"):
        found = qtwin.design(qtwin.load("nv-paper", name="<script>"), vary={"tau": (4e-6, "0.1 us")})
    assert_allclose(found.settings["tau"], 1.0049e-6, rtol=1e-4, atol=0)
    assert "&lt;script&gt;" in found._repr_html_()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("--vary t3=1us:2us", "unknown numeric parameter"),
        ("--vary t1=1:2ms", "range of t1: '1' has no unit"),
        ("--vary t1=1nT:2nT", "converts to s"),
        ("--vary t1=1ms:2ms:9", "no number of points"),
        ("--vary t1=1ms:inf", "finite"),
        ("--vary t1=1ms:1ms", "equal"),
        ("--vary leakage=0:1e-3:log", "cannot reach"),
        ("--vary leakage=0:2", "at most 1"),
        ("--require bias", "in quotes"),
        ("--require bias=1nT", "METRIC<=VALUE"),
        ("--require bais<=1nT", "Did you mean 'bias'"),
        ("--require bias<=10", "has no unit"),
        ("--require sensitivity<=1nT", "converts to T/sqrt(Hz)"),
        ("--require bias>=-1nT", "whatever its sign"),
        ("--require robustness>=0.9", "grows from there"),
        ("--minimise tau", "unknown metric"),
        ("--minimise bias --minimise rmse", "one metric"),
        ("--pareto sensitivity", "minimised already"),
        ("--pareto bias --points 201", "2 to 200"),
        ("--loosest t1=1ms:2ms", "needs a requirement"),
        ("--loosest tau=1us:2us", "twice"),
        ("--loosest t1=1ms:2ms --loosest leakage=0:1", "one parameter"),
        ("--set contrast=0", "does not respond"),
        ("--set sequence=echo", "blind to a static field"),
        ("--plot a.txt", "png"),
    ],
)
def test_bad_input_is_refused(command, arguments, message):
    assert message in command.refusal(*TAU, *arguments.split())


def test_something_must_vary(command):
    assert "a parameter to vary" in command.refusal("design", "nv-paper")


def test_a_table_too_long_to_save_is_refused_before_the_search(command, device_file, tmp_path, monkeypatch):
    rows = "".join(f"{k / 7},{1 + 1 / k}\n" for k in range(1, 12_001))
    (tmp_path / "room.csv").write_text(f"f (Hz),B (pT/sqrt(Hz))\n{rows}")
    device = device_file("noise: {ambient: {kind: table, file: room.csv}}")
    monkeypatch.setattr("qtwin_support.studies.design.design", None)
    assert "too long" in command.refusal("design", device, "--vary", "tau=1us:2us", "--save-device", "b.yaml")
