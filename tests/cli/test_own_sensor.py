"""`--sensor FILE.py:CLASS` solves a user's own class in every command, and its faults are one message."""

import html
import json
import os
import re
import shlex
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import qtwin_support as qtwin

SOURCE = """\
import numpy as np
import qtwin_support as qtwin
{top}

class Fringe(qtwin.Sensor):
    phase = qtwin.Parameter("0 rad")
    contrast = qtwin.Parameter(0.5, "Of the fringe.", low=0, high=1)
    t1 = qtwin.Parameter("1 ms")
    sensed = "phase"
    mechanisms = {{"dephasing": {{"contrast": 1}}}}

    def shot(self):
        {first}
        return qtwin.Shot.binomial((1 + self.contrast * np.sin(self.phase)) / 2, {atoms}, duration=1.0)
"""
OWN = ("--sensor", "fringe.py:Fringe")


def write(top="", first="pass", atoms="100", name="fringe.py", encoding="utf-8"):
    Path(name).parent.mkdir(exist_ok=True)
    Path(name).write_text(SOURCE.format(top=top, first=first, atoms=atoms), encoding=encoding)


def sensitivity(contrast=0.5, atoms=100):
    """The projection noise of a fringe, in shots of one second."""
    return 1 / (contrast * atoms**0.5)


@pytest.fixture(autouse=True)
def fringe(command, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    write()


@pytest.mark.parametrize("name", ["budget", "signal"])
def test_the_class_a_file_and_set_give_the_values_in_turn(command, name):
    Path("f.yaml").write_text("contrast: 25 %\n")
    for words, contrast in [([], 0.5), (["f.yaml"], 0.25), (["f.yaml", "--set", "contrast=0.1"], 0.1)]:
        assert_allclose(command.json(name, *words, *OWN)["sensitivity"], sensitivity(contrast))


def test_a_design_is_saved_and_solved_again(command):
    command.text("design", *OWN, "--vary", "contrast=0.1:0.8", "--save-device", "best.yaml")
    assert_allclose(command.json("budget", "best.yaml", *OWN)["sensitivity"], sensitivity(0.8))
    assert "--sensor FILE.py:Fringe" in command.refusal("budget", "best.yaml")


def test_a_map(command):
    Path("c.txt").write_text("0.2 0.4\n0.5 0.8\n")
    command.text("map", *OWN, "--layer", "contrast=c.txt", "--out", "map.nc")
    found = qtwin.load_result("map.nc").data.sensitivity.values.ravel()
    assert_allclose(found, [sensitivity(x) for x in (0.2, 0.4, 0.5, 0.8)])
    assert "Sensitivity" in command.text("show", "map.nc")


def test_a_spectrum_a_record_and_their_comparison(command):
    command.text("spectrum", *OWN, "--out", "floor.nc")
    assert_allclose(qtwin.load_result("floor.nc").data.density, 2**0.5 * sensitivity())
    command.text("simulate", *OWN, "--duration", "4000s", "--csv", "record.csv")
    command.text("noise", "record.csv", *OWN, "--set", "contrast=0.5", "--out", "compared.nc")
    assert abs(qtwin.load_result("compared.nc").data.band_unexplained_fraction[-1]) < 0.15


def test_a_fit_sets_a_parameter_that_only_the_class_names(command):
    time = np.linspace(0, 10, 100)
    decay = 1 + np.exp(-time / 2) + np.random.default_rng(0).normal(0, 1e-3, 100)
    np.savetxt("t1.csv", np.c_[time, decay], delimiter=",", header="time (ms),signal", comments="")
    Path("f.yaml").write_text("contrast: 0.25\n")
    command.text("fit", "t1", "t1.csv", "--write", "f.yaml", *OWN)
    command.text("budget", "f.yaml", *OWN, "--out", "b.nc")
    assert_allclose(qtwin.load_result("b.nc").device.t1, 2e-3, rtol=0.01)
    assert "--write" in command.refusal("fit", "t1", "t1.csv", *OWN)
    assert "is an input" in command.refusal("fit", "t1", "t1.csv", "--write", "fringe.py", *OWN)


def test_the_command_in_a_report_gives_the_result_again(command):
    found = command.json("budget", *OWN, "--sweep", "contrast=0.2:0.4:2", "--report", "r.html")
    blocks = dict(re.findall(r'<pre id="(.*?)">(.*?)</pre>', Path("r.html").read_text("utf-8"), re.S))
    Path("device.yaml").write_text(html.unescape(blocks["device-file"]))
    assert command.json(*shlex.split(html.unescape(blocks["command"]))[1:]) == found


def test_init_writes_every_parameter_at_its_default(command):
    command.text("init", "f.yaml", *OWN)
    head, rest = Path("f.yaml").read_text().split("sensor: Fringe\n")
    settings = [block.splitlines()[-1].removeprefix("# ") for block in rest.strip().split("\n\n")]
    assert "contrast" in settings[1]
    Path("all.yaml").write_text(head + "\n".join(settings))
    for file in ("f.yaml", "all.yaml"):
        assert_allclose(command.json("budget", file, *OWN)["sensitivity"], sensitivity())
    assert "Leave one out" in command.refusal("init", "g.yaml", "--preset", "nv-lab", *OWN)


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("budget", "needs a DEVICE"),
        ("budget fringe.py", "--sensor FILE.py:CLASS"),
        ("budget fringe.py:Fringe", "--sensor FILE.py:CLASS"),
        ("budget --sensor fringe.py", "needs the form"),
        (r"budget --sensor C:\lab\fringe.py", "needs the form"),
        (r"budget --sensor C:\lab\gone.py:Fringe", r"C:\lab\gone.py: cannot be read"),
        ("budget --sensor .:Fringe", "cannot be read"),
        ("budget --sensor fringe.py:Fring", "fringe.py: unknown class 'Fring'. Did you mean 'Fringe'?"),
        ("budget --sensor fringe.py:np", "np is not a subclass of qtwin.Sensor"),
        ("budget nv-lab --sensor fringe.py:Fringe", "but the class is Fringe"),
        ("budget --sensor fringe.py:Fringe --set sensor=nv", "both name the sensor"),
        ("odmr --sensor fringe.py:Fringe", "Fringe"),
        ("contrast --sensor fringe.py:Fringe", "Fringe"),
        ("budget --sensor fringe.py:Fringe --csv fringe.py", "is an input"),
    ],
)
def test_refusals(command, words, message):
    said = command.refusal(*words.split())
    assert message in said and said.count("\n") == 1


@pytest.mark.parametrize(
    ("fault", "message"),
    [
        ({"top": "def ("}, "fringe.py, line 3: SyntaxError"),
        ({"top": "import no_such_library"}, "fringe.py, line 3: ModuleNotFoundError"),
        ({"top": "raise SystemExit(0)"}, "fringe.py, line 3: SystemExit"),
        ({"top": "np.linalg.inv([[0]])"}, "fringe.py, line 3: LinAlgError"),
        ({"top": "import broken"}, "broken.py, line 2: ZeroDivisionError"),
        ({"top": "class Bad(qtwin.Sensor): x = qtwin.Parameter('1 blip')"}, "fringe.py, line 3: Bad"),
        ({"first": "self.contrst"}, "fringe.py, line 13: AttributeError"),
        ({"first": "raise RuntimeError('no\\nlight')"}, "fringe.py, line 13: RuntimeError: no light."),
        ({"first": "raise SystemExit"}, "fringe.py, line 13: SystemExit"),
        ({"top": "import math", "first": "math.sin(self.phase)"}, "fringe.py, line 13: `math.sin"),
    ],
)
@pytest.mark.parametrize("name", ["budget", "spectrum"])
def test_a_fault_in_the_file_is_one_message_with_its_line(command, name, fault, message):
    Path("broken.py").write_text("\n1 / 0\n")
    write(**fault)
    said = command.refusal(name, *OWN)
    assert message in said and said.count("\n") == 1


def test_a_script_runs_as_a_module(command):
    top = (
        "import argparse, dataclasses, os\nargparse.ArgumentParser().parse_args()\nprint('µ loaded')\n"
        "os.chdir(os.path.dirname(__file__))\n@dataclasses.dataclass\nclass Laser:\n    power: 'float'\n"
        "if __name__ == '__main__':\n    raise SystemExit(3)"
    )
    write(top, first="print('shot')", name="my lab/signal.py", encoding="utf-16")
    status, out, err = command.run(
        "budget", "--sensor", "my lab/signal.py:Fringe", "--json", "--csv", "b.csv"
    )
    assert status == 0 and "loaded" in err and "shot" in err and Path("b.csv").exists()
    assert_allclose(json.loads(out)["sensitivity"], sensitivity())


def test_a_neighbour_is_imported_and_is_not_overwritten(command):
    write("import cloud", atoms="cloud.ATOMS", name="lab/fringe.py")
    Path("lab/cloud.py").write_text("ATOMS = 400\n")
    own = ("--sensor", "lab/fringe.py:Fringe")
    assert_allclose(command.json("budget", *own)["sensitivity"], sensitivity(atoms=400))
    assert "is an input" in command.refusal("budget", *own, "--csv", "lab/cloud.py")


def test_a_device_file_cannot_name_code(command):
    write("open('ran', 'w').close()")
    Path("f.yaml").write_text("sensor: fringe.py:Fringe\n")
    assert "unknown sensor" in command.refusal("budget", "f.yaml")
    assert not Path("ran").exists()


def test_a_checkpoint_goes_on_until_the_shot_is_edited(command):
    job = ("budget", *OWN, "--sweep", "contrast=0.1:0.9:5", "--checkpoint", "kept")
    assert command.json(*job) == command.json(*job)
    assert command.json(*job, "--dry-run")["finished_chunks"] == 1
    write(atoms="400")
    assert "different shot" in command.refusal(*job)


def test_workers_that_cannot_see_the_files(command):
    distributed = pytest.importorskip("distributed")
    write("import cloud", "assert np.all(self.contrast != 0.5)", "cloud.atoms()", "lab/fringe.py")
    Path("lab/cloud.py").write_text("def atoms():\n    return 400\n")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=1, **options) as cluster:
        job = ("signal", "--sensor", "lab/fringe.py:Fringe", "--scheduler", cluster.scheduler_address)
        found = command.json(*job, "--sweep", "contrast=0.2:0.4:2")["sensitivity"]
        said = command.refusal(*job, "--sweep", "contrast=0.25:0.75:3")
    assert_allclose(found, [sensitivity(0.2, 400), sensitivity(0.4, 400)])
    assert "fringe.py, line 13" in said


def test_mpi_ranks():
    launcher = Path(sys.executable).with_name("mpiexec")
    if not launcher.exists():
        pytest.skip("the extra `mpi` is not installed")
    write("import cloud", atoms="cloud.ATOMS", name="lab/fringe.py")
    Path("lab/cloud.py").write_text("ATOMS = 400\n")
    job = ["budget", "--sensor", "lab/fringe.py:Fringe", "--executor", "mpi", "--json"]
    command = [launcher, "-n", "2", launcher.with_name("qtwin"), *job]
    done = subprocess.run(command, capture_output=True, env=os.environ, timeout=120, check=True)
    assert_allclose(json.loads(done.stdout)["sensitivity"], sensitivity(atoms=400))
