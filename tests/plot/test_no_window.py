import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

from qtwin_support import plot

SAVE = "import qtwin_support as q; r = q.budget('nv-paper'); r.plot('a.png'); r.save_report('a.html')"
COMMAND = "from qtwin_support.cli import main; main()"


@pytest.mark.parametrize(
    ("backend", "arguments"),
    [
        ("module://of_another_environment", [SAVE]),
        ("unknown", [COMMAND, "budget", "nv-paper", "--plot", "a.png", "--report", "a.html"]),
    ],
)
def test_saving_loads_no_back_end(tmp_path, backend, arguments):
    environment = os.environ | {"MPLBACKEND": backend}
    subprocess.run([sys.executable, "-c", *arguments], cwd=tmp_path, env=environment, check=True)
    assert (tmp_path / "a.png").exists() and (tmp_path / "a.html").exists()


def test_every_figure_of_a_result_starts_from_new_figure():
    files = Path(plot.__file__).parent.glob("*.py")
    with_pyplot = [x.name for x in files if re.search(r"plt\.(figure|subplot)", x.read_text("utf-8"))]
    assert with_pyplot == ["style.py"]
