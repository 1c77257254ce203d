"""No output replaces an input, and a write that fails leaves things as they were."""

import os
import signal
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import qtwin_support as qtwin
from qtwin_support import files
from qtwin_support.errors import InputError
from qtwin_support.results import base as outcome


def write(path, text="new", **options):
    with files.atomic_write(path, **options) as scratch:
        scratch.write_text(text)


@pytest.fixture
def old(tmp_path):
    (tmp_path / "old").write_text("old")
    return tmp_path / "old"


@pytest.mark.parametrize("link", [os.symlink, os.link])
def test_a_file_that_was_read_is_not_replaced_under_any_name(old, link):
    link(old, other := old.with_name("other"))
    with files.protecting_inputs():
        files.read_text(old, 10)
        for path in (old, other):
            with pytest.raises(InputError, match="is an input"):
                write(path)
    assert old.read_text() == other.read_text() == "old"
    write(old)
    assert old.read_text() == "new"


def test_an_output_is_refused_as_soon_as_it_turns_out_to_be_an_input(old):
    with files.protecting_inputs():
        files.check_writable(old, "--out")
        with pytest.raises(InputError, match="which --out would replace"):
            files.read_bytes(old, 10)


def test_a_command_may_edit_on_purpose_and_read_what_it_wrote(old):
    with files.protecting_inputs():
        files.note_edit(old)
        write(old, files.read_text(old, 10) + "er")
        assert files.read_text(old, 10) == "older"


@pytest.mark.parametrize(
    "make, message",
    [
        (os.mkfifo, "a pipe"),
        (os.mkdir, "a folder"),
        (lambda path: path.symlink_to("unmounted/result"), "does not exist"),
        (lambda path: path.symlink_to(path), "cannot be written"),
    ],
)
def test_only_a_plain_file_is_replaced(tmp_path, make, message):
    make(tmp_path / "place")
    with pytest.raises(InputError, match=message):
        files.check_writable(tmp_path / "place")


@pytest.mark.parametrize("has_links", [True, False])
def test_of_two_writers_that_must_not_replace_the_first_wins(tmp_path, monkeypatch, has_links):
    if not has_links:
        monkeypatch.setattr(os, "link", lambda *_: (tmp_path / "absent").rmdir())
    with files.atomic_write(tmp_path / "file", replace=False) as scratch:
        scratch.write_text("second")
        write(tmp_path / "file", "first", replace=False)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["first"]


def test_a_job_that_is_terminated_leaves_no_scratch_file(old):
    script = """
import pathlib, signal, sys
from qtwin_support.files import atomic_write
with atomic_write(pathlib.Path(sys.argv[1])) as scratch:
    scratch.write_text("half")
    signal.raise_signal(signal.SIGTERM)
"""
    assert subprocess.run([sys.executable, "-c", script, old]).returncode == -signal.SIGTERM
    assert [path.read_text() for path in old.parent.iterdir()] == ["old"]


@pytest.mark.parametrize("memory", [10**12, 1])
def test_netcdf_on_a_full_disk_is_an_error_that_keeps_the_old_file(old, monkeypatch, memory):
    resource, result = pytest.importorskip("resource"), qtwin.budget("nv-paper")
    monkeypatch.setattr(outcome, "memory_size", lambda: memory)
    # Under the limit, an import would leave byte code that is cut short.
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    limits = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (3000, limits[1]))
    try:
        with pytest.raises(InputError, match="cannot be written"):
            result.save(old)
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, limits)
    assert [path.read_text() for path in old.parent.iterdir()] == ["old"]
    result.save(old)
    assert qtwin.load_result(old).data.equals(result.data) and old.stat().st_size < 10**6


@pytest.mark.parametrize("name", ["part.dat", "part.hea", "whole.hea"])
def test_no_file_of_a_wfdb_record_is_replaced(command, name):
    Path("part.dat").write_bytes(np.arange(2500, dtype="<i2").tobytes())
    Path("part.hea").write_text("part 1 250 2500\npart.dat 16 1000/mV 16 0 0 0 0 ECG\n")
    Path("whole.hea").write_text("whole/1 1 250 2500\npart 2500\n")
    assert "is an input" in command.refusal("beats", "whole.hea", "--out", name)


@pytest.mark.parametrize("name", ["base.yaml", "device.yaml", "t1.npy"])
def test_no_file_behind_a_map_is_replaced(command, device_file, name):
    device_file("", name="base.yaml")
    device_file("", head="extends: base.yaml\n")
    np.save("t1.npy", np.ones((2, 2)))
    assert "is an input" in command.refusal("map", "device.yaml", "--layer", "t1=t1.npy:ms", "--csv", name)
