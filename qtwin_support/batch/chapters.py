"""Running a chapter through papermill, with parameters read in the types of their defaults."""

import ast
import glob
import importlib.util
import json
import math
import os
import shutil
import tempfile
from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from qtwin_support.display.progress import is_watched
from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.files import atomic_write, check_writable, note_input, read_text

_MAX_DEPTH = 20

MAX_BYTES = 10**7

_KEEP_RESULTS = """\
# Added by `qtwin run`: keep every result of this chapter.
import pathlib

import qtwin_support

_qtwin_folder = pathlib.Path(FOLDER)
for _name, _found in list(globals().items()):
    if isinstance(_found, qtwin_support.Result) and not _name.startswith("_"):
        _found.save(_qtwin_folder / f"{_name}.qtwin-result")
(_qtwin_folder / "finished").touch()"""


def default_parameters(notebook: Any) -> dict[str, Any]:
    """The literals that the cell tagged `parameters` assigns, with or without annotations."""
    sources = (cell.source for cell in notebook.cells if "parameters" in cell.metadata.get("tags", ()))
    defaults: dict[str, Any] = {}
    try:
        for node in ast.parse(next(sources, "")).body:
            if isinstance(node, ast.Assign):
                defaults |= dict.fromkeys(map(ast.unparse, node.targets), ast.literal_eval(node.value))
            elif isinstance(node, ast.AnnAssign) and node.value:
                value = _as_annotated(ast.literal_eval(node.value), ast.unparse(node.annotation))
                defaults[ast.unparse(node.target)] = value
    except (SyntaxError, ValueError, TypeError):
        raise InputError("its parameters cell may hold only lines such as `size = 64`.") from None
    return defaults


def _as_annotated(value: Any, annotation: str) -> Any:
    """`scale: float = 1` takes any number, and not only a whole one."""
    if isinstance(value, list | tuple):
        return [_as_annotated(x, annotation) for x in value]
    return float(value) if type(value) is int and "float" in annotation else value


def checked_parameters(parameters: Mapping[str, Any], defaults: Mapping[str, Any]) -> dict[str, Any]:
    """papermill only warns of a misspelt name, and would run the chapter at its defaults."""
    values = {}
    for name, written in parameters.items():
        if name not in defaults:
            raise unknown_name("parameter", name, defaults)
        with naming(name):
            values[name] = _like(defaults[name], written)
    return values


def _like(default: Any, written: Any, depth: int = 0) -> Any:
    """A value in the type of its default. A default of None takes any."""
    if depth > _MAX_DEPTH:
        raise InputError(f"is nested more than {_MAX_DEPTH} deep.")
    found = _parsed(written) if isinstance(written, str) and not isinstance(default, str) else written
    if isinstance(default, str) and depth and type(found) in (int, float):
        found = str(found)
    if default is not None and not _fits(default, found):
        kind = "list" if isinstance(default, list | tuple) else "value"
        shown = json.dumps(default) if kind == "list" else repr(default)
        given = "empty" if written is None else quoted(written)
        raise InputError(f"needs a {kind} like {shown}, but is {given}.")
    if isinstance(found, list):
        return [_like(_item(default), x, depth + 1) for x in found]
    if isinstance(found, dict):
        return {key: _like((default or {}).get(key), x, depth + 1) for key, x in found.items()}
    if isinstance(found, str):
        return _located(found)
    return found if default is None else type(default)(found)


def _item(default: Any) -> Any:
    """What the items of a list are like, or None if they differ."""
    kinds = set(map(type, default or ()))
    return 0.0 if kinds == {int, float} else default[0] if len(kinds) == 1 else None


def _parsed(text: str) -> Any:
    """A number, a truth value, a list or a mapping, or else the text itself."""
    with suppress(ValueError, RecursionError):
        return json.loads(text.lower() if text.isalpha() else text)
    with suppress(ValueError):
        return float(text)
    with suppress(ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        if text[:1] in "[({" and isinstance(found := ast.literal_eval(text), list | tuple | dict):
            return list(found) if isinstance(found, tuple) else found
    return text


def _fits(default: Any, found: Any) -> bool:
    if isinstance(default, list | tuple):
        return isinstance(found, list)
    if type(default) not in (int, float):
        return isinstance(found, type(default))
    if type(found) is int:
        return abs(found) < 1e300
    return type(found) is float and (found.is_integer() if type(default) is int else not math.isnan(found))


def _located(text: str) -> str:
    """The chapter runs elsewhere, so a file gets its whole path."""
    if not os.path.isfile(text):  # noqa: PTH113 (`Path.is_file` raises for a long text)
        return text
    note_input(Path(text))
    return str(Path(text).resolve())


class ChapterError(Exception):
    """A cell of the chapter failed. The notebook has been kept up to that cell."""


def find_chapter(name: str) -> Path:
    """A path, or the name of a page under ./book."""
    if Path(name).is_file():
        return Path(name)
    found = sorted(Path("book").rglob("*.md"))
    pages = {page.relative_to("book").with_suffix("").as_posix(): page for page in found}
    if not pages:
        raise InputError(f"{quoted(name, 200)}: no such file. Give the path of a chapter.")
    wanted = name.removeprefix("book/").removesuffix(".md")
    for key, page in pages.items():
        if wanted in (key, page.stem):
            return page
    raise unknown_name("chapter", name, pages)


def run_chapter(chapter: Path, parameters: Mapping[str, Any], out: Path) -> list[Path]:
    """Execute a chapter in a scratch folder, into the notebook `out`. Returns the netCDF files beside it."""
    if not all(map(importlib.util.find_spec, ("jupytext", "papermill", "ipykernel"))):
        raise InputError(
            "running a chapter needs jupytext and papermill. Install qtwin with the extra `book`."
        )
    import nbformat
    import papermill
    from nbclient.exceptions import DeadKernelError

    check_writable(out, "--out")
    if out.suffix != ".ipynb" or out.resolve() == chapter.resolve():
        raise InputError(f"{out}: the executed notebook needs a name of its own that ends in .ipynb.")
    with naming(chapter):
        notebook = _read(chapter)
        values = checked_parameters(parameters, default_parameters(notebook))
    for earlier in out.parent.glob(f"{glob.escape(out.stem)}.*.nc"):
        check_writable(earlier, "this run")

    with tempfile.TemporaryDirectory() as scratch:
        source, executed = Path(scratch, "chapter.ipynb"), Path(scratch, "executed.ipynb")
        # The whole path, since the chapter may change its folder.
        notebook.cells.append(nbformat.v4.new_code_cell(_KEEP_RESULTS.replace("FOLDER", repr(scratch))))
        nbformat.write(notebook, source)
        try:
            options = {"kernel_name": "python3", "language": "python", "progress_bar": is_watched()}
            papermill.execute_notebook(source, executed, values, cwd=scratch, **options)
        except papermill.PapermillExecutionError as error:
            raise ChapterError(f"{chapter}: {error.ename}: {error.evalue} See {out}.") from None
        except DeadKernelError:
            raise ChapterError(f"{chapter}: its kernel died, or ran out of memory. See {out}.") from None
        finally:
            if executed.exists():
                _keep(executed, out)
        # papermill takes sys.exit() for success.
        if not Path(scratch, "finished").exists():
            raise ChapterError(f"{chapter}: left before its last cell, so no results were kept. See {out}.")
        results = sorted(Path(scratch).glob("*.qtwin-result"))
        return [_keep(path, out.with_name(f"{out.stem}.{path.stem}.nc")) for path in results]


def _keep(source: Path, target: Path) -> Path:
    with atomic_write(target) as scratch:
        shutil.copyfile(source, scratch)
    return target


def _read(chapter: Path) -> Any:
    import jupytext

    text = read_text(chapter, MAX_BYTES)
    try:
        notebook = jupytext.reads(text, fmt="ipynb" if chapter.suffix == ".ipynb" else "md:myst")
    except Exception as error:  # Each of jupytext's parsers has errors of its own.
        raise InputError(f"is not a MyST Markdown or Jupyter notebook ({quoted(str(error), 120)}).") from None
    if not any(cell.cell_type == "code" for cell in notebook.cells):
        raise InputError("has no code cell. Give an executable chapter.")
    return notebook
