"""The promises of the project itself: its packaging, and a book build that cannot pass in silence."""

import json
import os
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import jupytext
import pytest
import yaml

ROOT = Path(__file__).parents[1]
CHAPTERS = [
    path
    for path in sorted((ROOT / "book").rglob("*.md"))
    if "\nkernelspec:" in path.read_text(encoding="utf-8")
]


def test_conda_gets_the_same_requirements():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    *conda, pip = yaml.safe_load((ROOT / "environment.yml").read_text())["dependencies"]
    wanted = [line for line in project["dependencies"] if ";" not in line and not line.startswith("wfdb")]
    assert set(conda) == {f"python{project['requires-python']}", "pip", *wanted}
    assert pip == {"pip": ["--editable .[book]"]}


def test_the_wheel_runs_outside_the_checkout(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    shutil.copytree(
        ROOT / "qtwin_support", source / "qtwin_support", ignore=shutil.ignore_patterns("__pycache__")
    )
    for name in ("pyproject.toml", "README.md"):
        shutil.copy(ROOT / name, source)
    pip = [
        sys.executable,
        "-m",
        "pip",
        "install",
        "--quiet",
        "--no-deps",
        "--no-build-isolation",
        "--target",
        site,
        source,
    ]
    subprocess.run(pip, check=True, capture_output=True)
    script = "import qtwin_support as q; print(q.__file__); q.budget('nv-lab').plot('a.png')"
    done = subprocess.run(
        [sys.executable, "-c", script],
        cwd=tmp_path,
        env=os.environ | {"PYTHONPATH": str(site)},
        capture_output=True,
        text=True,
    )
    assert done.stdout.startswith(str(site)), done.stderr
    assert (tmp_path / "a.png").exists()


@pytest.mark.parametrize("path", CHAPTERS, ids=lambda path: path.stem)
def test_a_chapter_is_listed_takes_parameters_and_asserts(path):
    cells = [cell for cell in jupytext.read(path).cells if cell.cell_type == "code"]
    assert f": {path.relative_to(ROOT).with_suffix('').as_posix()}\n" in (ROOT / "_toc.yml").read_text()
    if path.parent.name not in ("book", "reference"):
        assert "parameters" in cells[0].metadata.get("tags", [])
        assert any("assert" in cell.source for cell in cells)


FRONT = "---\nfile_format: mystnb\nkernelspec: {name: python3, display_name: Python}\n---\n# Page\n"
SWEEP = """
import qtwin_support as qtwin
from qtwin_support.display import progress

progress.DELAY = 0
result = qtwin.budget("nv-paper", sweep={"tau": "1us:2us:60"}, memory="200 kB")
display(result.device, result)
"""


@pytest.fixture(scope="module")
def two_builds(tmp_path_factory):
    """Two builds of the same pages, between which a preset changes. One page fails."""
    folder = tmp_path_factory.mktemp("a book")
    for name in ("_config.yml", "Makefile"):
        shutil.copy(ROOT / name, folder)
    shutil.copytree(ROOT / "_extensions", folder / "_extensions")
    # Six pages are the fewest that Sphinx reads in parallel.
    for name in "abcd":
        (folder / f"{name}.md").write_text("# Text\n")
    chapters = "".join(f"- file: {name}\n" for name in ["wrong", *"abcd"])
    (folder / "_toc.yml").write_text(f"format: jb-book\nroot: sound\nchapters:\n{chapters}")
    figure = f"qtwin.signal({str(folder / 'preset.yaml')!r}).plot()"
    for name, cells in {"sound": [SWEEP, figure], "wrong": [":tags: [remove-cell]\nassert 1 == 2"]}.items():
        (folder / f"{name}.md").write_text(FRONT + "".join(f"\n```{{code-cell}}\n{x}\n```\n" for x in cells))
    make = ["make", "book", "--old-file=.venv/book.stamp", f"BIN={Path(sys.executable).parent}"]
    builds = []
    for tau in ("1 us", "2 us"):
        (folder / "preset.yaml").write_text(f"extends: nv-paper\ntau: {tau}\n")
        done = subprocess.run(make, cwd=folder, capture_output=True, text=True)
        executed = json.loads((folder / "_build/jupyter_execute/sound.ipynb").read_text(encoding="utf-8"))
        builds.append((done, *(cell["outputs"] for cell in executed["cells"] if "outputs" in cell)))
    return builds


def test_the_book_is_rebuilt_faithfully(two_builds):
    (_, sweep, figure), (_, sweep_again, figure_again) = two_builds
    for done, *_ in two_builds:
        assert done.returncode != 0
        assert "AssertionError" in done.stdout + done.stderr
    assert figure[0]["data"]["image/png"] != figure_again[0]["data"]["image/png"]
    assert sweep == sweep_again
    assert [output["output_type"] for output in sweep] == ["display_data"] * 2
    assert "Solving" not in str(sweep) and " at 0x" not in str([sweep, figure[0]["data"]["text/plain"]])
