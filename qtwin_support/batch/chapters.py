"""Running a chapter of the book with other parameters, through papermill."""

import glob
import importlib.util
import shutil
import tempfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from qtwin_support.batch.chapter_parameters import checked_parameters, default_parameters
from qtwin_support.display.progress import is_watched
from qtwin_support.errors import InputError, naming, quoted, unknown_name
from qtwin_support.files import atomic_write, check_writable, read_text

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
