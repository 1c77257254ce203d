import shutil
import subprocess
import sys
from pathlib import Path

import jupytext
import nbformat
import pytest
from nbformat.v4 import new_code_cell as code

import qtwin_support as qtwin
from qtwin_support.batch.chapters import checked_parameters, default_parameters
from qtwin_support.sensors.loading.device_file import read_device_file

ROOT = Path(__file__).parents[2]
CHAPTER = """---
jupytext:
  text_representation: {format_name: myst}
kernelspec: {name: python3, display_name: Python, language: python}
---
# A chapter

```{code-cell}
:tags: [parameters]
points = 2
offset = 0.1
device = "nv-lab"
title = ""
```

```{code-cell}
import qtwin_support as qtwin
assert points < 10, "too many"
loaded = qtwin.load(device, name=title, temperature_offset=offset)
curve = qtwin.budget(loaded, sweep={"tau": f"1us:2us:{points}"})
```
"""


@pytest.fixture
def chapter(command):
    Path("book/notes").mkdir(parents=True)
    Path("book/notes/sample.md").write_text(CHAPTER)


def test_a_run_keeps_its_notebook_and_its_results(command, chapter, device_file):
    title = '"); raise SystemExit # \\ {x} µ'
    Path("size.yaml").write_text("points: 3\noffset: 5\n")
    arguments = [
        "-f",
        "size.yaml",
        "-p",
        "offset",
        "-0.2",
        "-p",
        "title",
        title,
        "-p",
        "device",
        device_file("").name,
    ]
    command.text("run", "sample", *arguments, "--out", "my run.ipynb")
    result = qtwin.load_result("my run.curve.nc")
    assert (result.data.tau.size, result.device.temperature_offset, result.device.name) == (3, -0.2, title)
    assert all(
        cell.execution_count for cell in nbformat.read("my run.ipynb", 4).cells if cell.cell_type == "code"
    )


def test_a_failing_cell_gives_status_1_and_the_notebook_so_far(command, chapter):
    status, _, error = command.run("run", "book/notes/sample.md", "-p", "points", "1e1")
    assert (status, "AssertionError: too many" in error) == (1, True)
    assert "too many" in Path("sample.ipynb").read_text()


@pytest.mark.parametrize(
    "arguments, message",
    [
        (["sample", "-p", "pionts", "3"], "Did you mean 'points'"),
        (["sample", "-p", "points", "2.5"], "a value like 2"),
        (["sample", "-p", "offset", "warm"], "a value like 0.1"),
        (["sample", "-p", "points"], "-p NAME VALUE"),
        (["sample", "--out", "a.md"], ".ipynb"),
        (["notes/sampel"], "Did you mean 'notes/sample'"),
    ],
)
def test_refusals_run_nothing(command, chapter, arguments, message):
    assert message in command.refusal("run", *arguments)
    assert [path.name for path in Path().iterdir()] == ["book"]


@pytest.mark.parametrize("path", sorted((ROOT / "examples/parameters").iterdir()), ids=lambda path: path.name)
def test_the_parameter_files_suit_their_chapter(path):
    defaults = default_parameters(jupytext.read(ROOT / "book/notes/06-spatial-maps.md"))
    assert checked_parameters(read_device_file(path), defaults)["size"] >= 64


def defaults_of(source):
    return default_parameters(
        nbformat.v4.new_notebook(cells=[code(source, metadata={"tags": ["parameters"]})])
    )


@pytest.mark.parametrize(
    "line, written, value",
    [
        ("x: float = 1", ".5", 0.5),
        ("x: int = 1", "+3.", 3),
        ("x = y = 0.1", "-inf", -float("inf")),
        ("x: list[float] = [1, 2]", "[.5, 1]", [0.5, 1.0]),
        ("x = [1, 2]", ["3", "4"], [3, 4]),
        ("x = {'a': 1}", {"a": "2"}, {"a": 2}),
        ("x = ''", "007", "007"),
        ("x = False", "True", True),
        ("x: int | None = None", "5", 5),
    ],
)
def test_a_parameter_takes_the_type_of_its_default(line, written, value):
    assert repr(checked_parameters({"x": written}, defaults_of(line))["x"]) == repr(value)


@pytest.mark.parametrize("default", [2, 0.5, True, "text", [1]], ids=repr)
@pytest.mark.parametrize("written", ["", "{a: 1}", "[[1]]"])
def test_a_file_is_checked_as_the_command_line_is(default, written, tmp_path):
    (tmp_path / "p.yaml").write_text(f"x: {written}\n")
    with pytest.raises(qtwin.InputError, match="needs a"):
        checked_parameters(read_device_file(tmp_path / "p.yaml"), {"x": default})


@pytest.mark.parametrize("line", ["raise SystemExit", "import os; os._exit(0)"])
def test_a_chapter_that_leaves_early_is_no_success(command, line):
    nbformat.write(nbformat.v4.new_notebook(cells=[code(line), code("x = 1")]), "early.ipynb")
    status, out, error = command.run("run", "early.ipynb", "--out", "done.ipynb")
    assert (status, out, "See done.ipynb" in error) == (1, "", True)


def test_a_run_does_not_replace_a_result_that_it_is_given(command, chapter):
    Path("sample.curve.nc").touch()
    assert "is an input" in command.refusal("run", "sample", "-p", "device", "sample.curve.nc")


def test_an_unknown_magic_fails_under_nbval(tmp_path):
    shutil.copy(ROOT / "tests/chapter_conftest.py", tmp_path / "conftest.py")
    nbformat.write(
        nbformat.v4.new_notebook(cells=[code("1"), code("%tiem 1\nassert False")]), tmp_path / "a.ipynb"
    )
    nbval = [sys.executable, "-m", "pytest", "--nbval-lax", "--nbval-current-env"]
    said = subprocess.run(nbval, cwd=tmp_path, capture_output=True, text=True).stdout
    assert "1 failed, 1 passed" in said and "stopped early" in said
