import json
import shutil
from contextlib import nullcontext
from pathlib import Path

import numpy as np
import pytest

import qtwin_support as qtwin
from qtwin_support.batch import pieces
from qtwin_support.batch.checkpoint import Checkpoint
from qtwin_support.batch.running import Run
from qtwin_support.batch.sweep import make_sweep

ARRAYS = {"x": np.arange(2000.0)}


def opened(folder, study="budget", cells=1):
    job = {"study": study, "device": qtwin.load("nv-paper").settings()}
    return Checkpoint(folder, job, {}, {"cells": cells})


@pytest.mark.parametrize(
    "other, message", [({"study": "signal"}, "another job"), ({"cells": 2}, "other chunks")]
)
def test_of_two_jobs_that_both_found_the_folder_empty_one_is_refused(tmp_path, other, message):
    first, twin, second = opened(tmp_path), opened(tmp_path), opened(tmp_path, **other)
    first.begin()
    with pytest.raises(qtwin.InputError, match=message):
        second.begin()
    twin.begin()
    twin.write((0, 0), ARRAYS)
    assert first.read((0, 0)).keys() == {"x"}


def test_a_job_whose_folder_was_taken_over_passes_no_chunk_on(tmp_path):
    (first := opened(tmp_path / "job")).begin()
    shutil.rmtree(tmp_path / "job")
    (second := opened(tmp_path / "job", "signal")).begin()
    first.write((0, 0), ARRAYS)
    assert second.read((0, 0)) is None


def test_a_damaged_chunk_is_never_believed(tmp_path):
    (checkpoint := opened(tmp_path)).begin()
    checkpoint.write((0, 0), ARRAYS)
    sound = (tmp_path / "0-0.npz").read_bytes()
    for k in [*range(200), *range(len(sound) - 500, len(sound))]:
        (tmp_path / "0-0.npz").write_bytes(sound[:k] + bytes([sound[k] ^ 2]) + sound[k + 1 :])
        found = checkpoint.read((0, 0), ["x"])
        assert found is None or np.array_equal(found["x"], ARRAYS["x"])


@pytest.mark.parametrize("has_axes, count", [(True, 200), (False, 6)])
def test_a_range_that_another_processor_rounded_otherwise_goes_on(tmp_path, monkeypatch, has_axes, count):
    here = np.geomspace(1e-6, 1e-4, count)
    there = np.r_[here[0], np.nextafter(here[1:-1], np.resize([0, 1], count - 2)), here[-1]]
    first = qtwin.budget("nv-paper", sweep={"leakage": there}, checkpoint=tmp_path)
    if not has_axes:
        stored = json.loads((tmp_path / "job.json").read_text())
        del stored["axes"]
        (tmp_path / "job.json").write_text(json.dumps(stored))
    monkeypatch.delattr(pieces.ChunkTask, "solve")
    again = qtwin.budget("nv-paper", sweep={"leakage": here}, checkpoint=tmp_path)
    assert np.array_equal(again.data.bias, first.data.bias)
    with pytest.raises(qtwin.InputError, match="different sweep"):
        qtwin.budget("nv-paper", sweep={"leakage": here * (1 + 1e-10)}, checkpoint=tmp_path)


# Written by release 2: the budget of nv-lab with beam_diameter: 1 um, at two waits.
BEAM_SAMPLE = Path(__file__).parents[1] / "samples/checkpoint-format-1-beam"


def test_a_stored_checkpoint_whose_numbers_are_corrected_is_refused_and_kept(tmp_path):
    folder = shutil.copytree(BEAM_SAMPLE, tmp_path / "job")
    device = qtwin.load("nv-lab", beam_diameter="1 um")
    with pytest.raises(qtwin.InputError, match=r"job: .* corrects.* beam_diameter .*cross_section.* delete"):
        qtwin.budget(device, sweep={"tau": "0.5us:1us:2"}, checkpoint=folder)
    assert {x.name: x.read_bytes() for x in folder.iterdir()} == {
        x.name: x.read_bytes() for x in BEAM_SAMPLE.iterdir()
    }


def test_the_refusal_of_another_device_names_what_differs(tmp_path):
    folder = shutil.copytree(BEAM_SAMPLE, tmp_path / "job")
    device = qtwin.load("nv-lab", beam_diameter="1 um", calibration="device", drift={"t1": "5 %"})
    named = r"differ in calibration \(ideal there, device here\), drift.t1 \(10.0 % there, 5.0 % here\)\. "
    with pytest.raises(qtwin.InputError, match=named):
        qtwin.budget(device, sweep={"tau": "0.5us:1us:2"}, checkpoint=folder)


def begun(folder, settings, sweep):
    """A checkpoint of nv-lab, opened as a study opens it."""
    grid = make_sweep(qtwin.load("nv-lab", **settings), sweep)
    Run(checkpoint=folder).open_checkpoint("budget", grid, {"cells": 1}).begin()


def with_revision(folder, revision):
    stored = json.loads((folder / "job.json").read_text())
    del stored["revision"]
    (folder / "job.json").write_text(
        json.dumps(stored | ({} if revision is None else {"revision": revision}))
    )


CARBON, FULL = {"t2_star": "material", "carbon13": "1.1 %"}, {"excited_state": "full"}
CW = {"sequence": "cw", "rabi": "1 MHz", "readout": "fringe"}


@pytest.mark.parametrize(
    "settings, sweep, cause",
    [
        ({}, {}, None),
        ({"saturation_power": "1 mW"}, {}, None),
        ({}, {"beam_diameter": "1um:2um:2"}, "beam_diameter"),
        ({"intensity": "1e9 W/m^2"}, {}, "intensity"),
        ({}, {"intensity": "1e8W/m^2:1e9W/m^2:2"}, "intensity"),
        (CARBON, {}, None),
        (CARBON | {"sequence": "double-quantum"}, {}, None),
        (CARBON | {"sequence": "hahn"}, {}, "carbon13"),
        ({"sequence": "hahn"}, {}, None),
        (CARBON | {"sequence": "hahn", "carbon13": 0}, {"carbon13": [0, 0.01]}, "carbon13"),
        (FULL, {}, None),
        (FULL, {"strain_spread": [0, 0.5]}, "strain_spread"),
        (FULL | {"strain_angle": "average"}, {}, "strain_angle"),
        (FULL | {"strain_angle": "average"}, {"strain_angle": [0, 1]}, None),
        (FULL | CW | {"strain_spread": 0.5}, {}, "strain_spread"),
        (FULL | {"strain_spread": 0.5, "readout": "fringe"}, {}, None),
        ({"strain_spread": 0.5}, {}, None),
        ({"centres": 100, "collection": "1 %", "nv_minus_fraction": 0.5}, {}, None),
    ],
)
def test_only_a_checkpoint_from_before_a_correction_that_touches_it_is_refused(
    tmp_path, settings, sweep, cause
):
    begun(tmp_path, settings, sweep)
    begun(tmp_path, settings, sweep)
    with_revision(tmp_path, None)
    with pytest.raises(qtwin.InputError, match=f"corrects.*{cause}") if cause else nullcontext():
        begun(tmp_path, settings, sweep)


@pytest.mark.parametrize("revision, message", [(99, "newer qtwin"), ("first", "damaged")])
def test_an_unknown_revision_is_refused(tmp_path, revision, message):
    begun(tmp_path, {}, {})
    with_revision(tmp_path, revision)
    with pytest.raises(qtwin.InputError, match=message):
        begun(tmp_path, {}, {})
