import json
import shutil

import numpy as np
import pytest

import qtwin_support as qtwin
from qtwin_support.batch import pieces
from qtwin_support.batch.checkpoint import Checkpoint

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
