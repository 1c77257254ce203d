"""The stated limits of size, and what happens past them when memory is short."""

import ctypes
import json
import os
import subprocess
import sys
from importlib import import_module
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest

import qtwin_support as qtwin
from qtwin_support import memory

CAP = 3 * 10**9
TOO_LARGE = {
    "budget nv-paper --sweep tau=1us:2us:1000000000": "needs 64.0 GB, and 1.5 GB is the limit",
    "budget nv-paper --sweep temperature=290K:300K:30000 --sweep temperature_offset=0K:1K:30000": "GB",
    "budget nv-paper --sweep tau=1us:2us:1000 --sweep t1=1ms:2ms:1000 --memory 100GB": "a chunk",
    "map nv-paper --layer stress=wide.npy:Pa": "49,000,000 pixels needs",
    "map nv-paper --layer stress=vast.npy:Pa": "larger than the memory",
    "signal nv-paper --set realisations=1e12": "16777216",
    "signal nv-paper --set sequence=cpmg-100000000": "1024 pi pulses",
    "signal noisy.yaml --set time_step=1fs": "2,097,152 samples",
    "budget vast.npy": "limit of 256,000 bytes",
    "budget deep.yaml": "nested 12 deep",
    "fit ramsey vast.npy": "larger than the memory",
    "fit ramsey vast.txt": "limit of 500,000,000 bytes",
    "fit ramsey long.csv": "20,000,000 lines needs",
}
CAPPED = f"""
import contextlib, io, json, resource, sys
resource.setrlimit(resource.RLIMIT_AS, ({CAP}, {CAP}))
from qtwin_support.cli import main

for line in sys.argv[1:]:
    sys.argv, said = ["qtwin", *line.split()], io.StringIO()
    try:
        with contextlib.redirect_stderr(said):
            main()
    except SystemExit as ending:
        print(json.dumps([ending.code, said.getvalue()]))
"""
# Each row of the table in the conventions, and the constants whose values it gives, in order.
LIMITS = {
    "Device file": "sensors.loading.device_file.MAX_BYTES "
    "sensors.loading.device_file.MAX_VALUES "
    "sensors.loading.device_file.MAX_DEPTH",
    "Chain of `extends`": "sensors.loading.build.MAX_EXTENDS",
    "Number with its unit": "units.parsing.MAX_LENGTH units.quantity.SMALLEST units.quantity.LARGEST",
    "Sweep": "batch.sweep.MAX_AXES",
    "Draws for an interval": "studies.uncertainty.MAX_DRAWS",
    "Design": "studies.design.study.MAX_PARAMETERS studies.design.requirements.MAX_REQUIREMENTS "
    "studies.design.study.MAX_POINTS",
    "Closed loop": "studies.adaptation.campaign.MAX_DEVICES studies.adaptation.readouts.MAX_SCANS "
    "studies.adaptation.readouts.MAX_POINTS studies.adaptation.comparison.MAX_PROBES",
    "Sequence": "sensors.nv.sequences.MAX_PI_PULSES sensors.nv.sequences.MAX_STEPS "
    "sensors.nv.parts.microwaves.MAX_SPREAD_TURN",
    "Noise": "sensors.channels.noisy.MAX_REALISATIONS sensors.channels.noisy.MAX_CHANNELS "
    "sensors.channels.channel.MAX_PARTS sensors.channels.traces.MAX_SAMPLES",
    "Table in a device": "sensors.channels.table.MAX_POINTS sensors.nv.intensity_table.MAX_POINTS",
    "Text table or map": "readers.grid.MAX_BYTES readers.grid.MAX_CELLS readers.grid.MAX_COLUMNS "
    "readers.grid.MAX_LONG_ROWS",
    "Workbook": "readers.sheets.MAX_UNPACKED_BYTES readers.sheets.MAX_SHEET_CELLS",
    "File of arrays, or JSON": "readers.stored.MAX_ARRAYS readers.array_columns.MAX_CELLS",
    "JSON": "readers.json_arrays.MAX_BYTES readers.stored.MAX_DEPTH",
    "MATLAB file": "readers.matlab.MAX_BYTES readers.stored.MAX_DEPTH readers.matlab.MAX_MEMBERS",
    "File packed with gzip": "readers.packed.MAX_UNPACKED_BYTES",
    "Header beside qudi's npy file": "readers.qudi.MAX_HEADER_BYTES",
    "Trace of laser pulses": "lab.fits.transients.MAX_PULSES",
    "Curve to fit": "lab.fits.columns.MAX_POINTS",
    "Optical spectra": "lab.charge.emission.MAX_PIXELS lab.charge.state.MAX_VALUES",
    "Spectrum": "units.points.MAX_FREQUENCIES units.points.MAX_TIMES",
    "Record of noise": "studies.simulation.MAX_SAMPLES lab.records.reading.MAX_SAMPLES noise.peaks.MAX_LINES",
    "Recording": "lab.cardiac.recording.MAX_CHANNELS lab.cardiac.recording.MAX_VALUES",
    "Map of localisation errors": "lab.cardiac.monte_carlo.MAX_FITS",
    "Model": "engine.model.MAX_LEVELS engine.periodic.MAX_POINTS",
    "Sensor of your own": "sensors.custom.declaration.MAX_PARAMETERS "
    "sensors.custom.declaration.MAX_MECHANISMS sensors.custom.shared.MAX_POINTS "
    "sensors.loading.sensor_file.MAX_BYTES",
    "Solver steps": "engine.segments.MAX_STEPS engine.reference.MAX_STEPS engine.mean_field.follow.MAX_STEPS",
    "A vapour's decay": "sensors.vapour.parts.probe.MAX_TURNS book.caesium_laboratory.MAX_STEPS",
    "Workers": "batch.running.MAX_WORKERS",
    "Chapter to run": "batch.chapters.MAX_BYTES",
}


def test_the_table_of_limits_agrees_with_the_code():
    text = (Path(__file__).parents[1] / "book/reference/conventions.md").read_text(encoding="utf-8")
    lines = [line for line in text.partition("## Limits")[2].splitlines() if line.startswith("| ")][1:]
    stated = dict(line.strip("| ").split(" | ") for line in lines)
    assert list(stated) == list(LIMITS)
    for what, names in LIMITS.items():
        numbers = [float(word.replace(",", "")) for word in stated[what].split() if word[0].isdigit()]
        places = (name.rsplit(".", 1) for name in names.split())
        assert numbers == [getattr(import_module(f"qtwin_support.{home}"), name) for home, name in places]


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces the cap")
def test_huge_input_is_refused_in_one_line_under_a_memory_cap(tmp_path):
    # These two files are sparse, and take no room on the disk.
    for name, side in {"wide.npy": 7000, "vast.npy": 25000}.items():
        np.lib.format.open_memmap(tmp_path / name, "w+", float, (side, side))
    with (tmp_path / "vast.txt").open("wb") as stream:
        stream.truncate(10**9)
    (tmp_path / "long.csv").write_text("1\n" * 20_000_000)
    (tmp_path / "deep.yaml").write_text("tau: " + "[" * 100_000)
    (tmp_path / "noisy.yaml").write_text(
        "extends: nv-paper\nnoise: {field: {kind: ou, rms: 5 uT, corner: 1 kHz}}"
    )
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *TOO_LARGE],
        cwd=tmp_path,
        env=os.environ | {"OPENBLAS_NUM_THREADS": "1", "CUDA_VISIBLE_DEVICES": ""},
        capture_output=True,
        text=True,
    )
    assert done.returncode == 0, done.stderr
    for line, expected in zip(done.stdout.splitlines(), TOO_LARGE.values(), strict=True):
        status, said = json.loads(line)
        assert (status, said.count("\n")) == (2, 1) and expected in said, said


@pytest.mark.parametrize(
    "membership, files",
    [
        ("0::/", {"memory.max": 2e8}),
        ("0::/slurm/job/step", {"slurm/job/step/memory.max": "max", "slurm/job/memory.max": 2e8}),
        ("4:memory:/docker/abc\n1:cpu:/", {"memory/memory.limit_in_bytes": 2e8}),
        (
            "4:cpu,memory:/job",
            {"memory/memory.limit_in_bytes": 2**63, "memory/job/memory.limit_in_bytes": 2e8},
        ),
    ],
    ids=["container", "job", "container, version 1", "job, version 1"],
)
def test_the_limit_of_a_control_group_is_honoured(tmp_path, monkeypatch, membership, files):
    for name, content in {"membership": membership, **files}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(content if isinstance(content, str) else f"{content:.0f}\n")
    monkeypatch.setattr(memory, "_MEMBERSHIP", tmp_path / "membership")
    monkeypatch.setattr(memory, "_GROUPS", tmp_path)
    assert memory.memory_size() == 2e8
    with pytest.raises(qtwin.InputError, match=r"0\.1 GB is the limit"):
        qtwin.budget("nv-paper", sweep={"tau": "1us:2us:1000", "t1": "1ms:2ms:1000"})


def test_json_that_would_not_fit_is_refused(monkeypatch):
    result = qtwin.budget("nv-paper", sweep={"tau": "1us:2us:50", "t2_star": "1us:2us:50"})
    monkeypatch.setattr(memory, "memory_size", lambda: 10**7)
    with pytest.raises(qtwin.InputError, match="netCDF or CSV"):
        result.to_dict()


def test_memory_that_runs_out_all_the_same_gives_no_traceback(command, monkeypatch):
    monkeypatch.setattr("qtwin_support.sensors.loading.starter.starter_text", lambda _: bytearray(2**62))
    assert command.refusal("init").startswith("error: the memory ran out")


def test_windows_tells_its_own_memory(monkeypatch):
    def fill(status):
        """MEMORYSTATUSEX is 64 bytes long, starts with that length, and has the total at byte 8."""
        assert bytes(status.contents)[:4] == (64).to_bytes(4, sys.byteorder)
        ctypes.c_uint64.from_buffer(status.contents, 8).value = 2**37
        return 1

    windows = SimpleNamespace(kernel32=SimpleNamespace(GlobalMemoryStatusEx=fill))
    monkeypatch.setattr(ctypes, "windll", windows, raising=False)
    monkeypatch.setattr(memory, "_group_limits", list)
    monkeypatch.delattr("os.sysconf", raising=False)
    monkeypatch.setitem(sys.modules, "resource", None)
    assert memory.memory_size() == 2**37
