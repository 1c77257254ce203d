"""A failure is one message, before the work where it can be, and users' text stays text."""

import io
import marshal
import sys
import threading
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import qtwin_support as qtwin
from qtwin_support import memory
from qtwin_support.batch import pieces


@pytest.mark.parametrize(
    "words",
    ["budget nv-paper --out", "budget nv-paper --checkpoint", "budget", "show", "init", "run", "beats"],
)
def test_a_path_that_cannot_be_examined(command, words):
    assert command.refusal(*words.split(), "x" * 300).count("\n") == 1


def test_threads_that_cannot_start(command, monkeypatch):
    def refuse(_):
        raise RuntimeError("can't start new thread")

    monkeypatch.setattr(threading.Thread, "start", refuse)
    job = ["--sweep", "tau=1us:2us:9", "--memory", "1kB", "--workers", "2"]
    assert "fewer workers" in command.refusal("budget", "nv-paper", *job)


@pytest.mark.parametrize("name", ["budget", "contrast"])
def test_too_much_json_is_refused_before_the_work(command, monkeypatch, name):
    monkeypatch.setattr(memory, "memory_size", lambda: 2 * 10**9)
    monkeypatch.delattr(pieces.ChunkTask, "solve")
    cells = 400_000 if name == "budget" else 10**7
    assert "JSON of" in command.refusal(name, "nv-lab", "--sweep", f"laser_power=1mW:2mW:{cells}", "--json")


def test_a_device_that_rounding_defeats_is_refused(command):
    assert "cannot be computed" in command.refusal("budget", "nv-lab", "--set", "readout_window=1e-24s")


def test_a_cell_that_rounding_defeats_is_named_and_the_rest_are_kept():
    with pytest.warns(qtwin.PhysicsWarning, match="no number for .* 1 of 2 cells") as caught:
        result = qtwin.budget("nv-lab", sweep={"readout_window": [3e-7, 1e-24]})
    assert np.isfinite(result.data.sensitivity).values.tolist() == [True, False]
    assert sum("no number" in str(x.message) for x in caught) == 1
    assert any("no number" in message for message in result.warnings)


@pytest.mark.parametrize("name", ["[B2] bench", "{new}", "[bold]x[/bold] :smile:"])
def test_a_name_is_text(command, name):
    assert command.text("budget", "nv-paper", "--set", f"name={name}").startswith(f"{name}\n")


def test_no_control_code_reaches_the_terminal(command):
    assert r"a\x1b[2J.yaml" in command.text("init", "a\x1b[2J.yaml")
    assert r"b\x1b[2J\u202e" in command.refusal("show", "b\x1b[2J\u202e")


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_console_without_a_square_root(command, monkeypatch, encoding):
    with monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", console := io.TextIOWrapper(io.BytesIO(), encoding))
        assert command.run("budget", "nv-paper")[0] == 0
    lines = console.buffer.getvalue().decode(encoding).splitlines()
    sensitivity, bias = (next(x for x in lines if x.startswith(name)) for name in ("Sensitivity", "Bias"))
    assert "25.98 pT/sqrt(Hz)" in sensitivity and sensitivity.index("limited") == bias.index("limited")


@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_standard_output_on_a_full_disk(command, monkeypatch):
    with Path("/dev/full").open("w") as full, monkeypatch.context() as patch:
        patch.setattr(sys, "stdout", full)
        assert "No space left" in command.refusal("--version")


def test_gpu_is_not_corrected_to_cpu(command):
    assert "choose cupy" in command.refusal("budget", "nv-paper", "--backend", "gpu")


def test_a_file_that_ends_too_soon_is_explained(command, monkeypatch):
    monkeypatch.setattr(pieces.ChunkTask, "solve", lambda _: marshal.loads(b""))
    assert "ends too soon" in command.refusal("budget", "nv-paper")


def test_no_byte_code_is_written_on_a_disk_that_is_nearly_full(command, monkeypatch):
    monkeypatch.setattr(sys, "dont_write_bytecode", False)
    monkeypatch.setattr("shutil.disk_usage", lambda _: SimpleNamespace(free=3000))
    command.text("--version")
    assert sys.dont_write_bytecode


@pytest.mark.parametrize(
    ("flag", "file", "folder"),
    [("--out", "run", "./run"), ("--csv", "run", "run/kept"), ("--out", "run/job.json", "run")],
)
def test_an_output_in_the_place_of_the_checkpoint_is_refused_first(command, tmp_path, flag, file, folder):
    said = command.refusal("budget", "nv-paper", flag, file, "--checkpoint", folder)
    assert f"both {flag} and --checkpoint" in said and not list(tmp_path.iterdir())
