"""The promises of the project itself: its packaging, and a book build that cannot pass in silence."""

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
    assert set(conda) == {f"python{project['requires-python']}", "pip", *project["dependencies"]}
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


def test_a_false_assertion_fails_the_build_each_time(tmp_path):
    for name in ("_config.yml", "Makefile"):
        shutil.copy(ROOT / name, tmp_path)
    (tmp_path / "_toc.yml").write_text("format: jb-book\nroot: page\n")
    head = "---\nfile_format: mystnb\nkernelspec: {name: python3, display_name: Python}\n---"
    (tmp_path / "page.md").write_text(f"{head}\n# Page\n\n```{{code-cell}}\nassert 1 == 2\n```\n")
    make = ["make", "book", "--old-file=.venv/book.stamp", f"BIN={Path(sys.executable).parent}"]
    for _ in range(2):
        done = subprocess.run(make, cwd=tmp_path, capture_output=True, text=True)
        assert done.returncode != 0
        assert "AssertionError" in done.stdout + done.stderr
