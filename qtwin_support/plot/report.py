"""A result as one HTML page, with no script and no link to any other file."""

import base64
import io
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import jinja2
from markupsafe import Markup
from matplotlib.figure import Figure

from qtwin_support.batch.sweep import Sweep
from qtwin_support.display.text_tables import Block, TextTable, block_html
from qtwin_support.files import atomic_write, check_writable
from qtwin_support.plot.budget import scope
from qtwin_support.plot.drawing import figures_of
from qtwin_support.plot.pages import Picture, Section
from qtwin_support.plot.style import for_a_file, mark_synthetic, new_figure, styled
from qtwin_support.results.device_record import FILE_NAME, device_file_text, device_table
from qtwin_support.results.result import Result, contents
from qtwin_support.sensors.loading.build import SENSORS
from qtwin_support.studies.uncertainty import find_intervals

_INCHES, _DPI = 4.0, 200


def save_report(
    result: Any, path: Path, sampled: bool = False, ranges: Mapping[str, Any] | None = None
) -> None:
    """Write the page, with any intervals that are asked for, as for `find_intervals`."""
    check_writable(path)
    write_report(result, path, find_intervals(result, sampled, ranges or {}).blocks)


@for_a_file()
def write_report(result: Any, path: Path, intervals: Sequence[Block] = ()) -> None:
    """Write the page of any `Labelled` result. Only a budget has `intervals`."""
    page = figures_of(result).page(result)
    if intervals:
        lead = "The last column gives the part of the draws in which that share is the largest."
        page.sections.append(Section("Intervals", f"{lead} {scope(result)}", blocks=intervals))
    if isinstance(result, Result):
        about = _about_device(contents(result).sweep, contents(result).version, result.backend)
    elif hasattr(result, "device"):
        about = _about_device(Sweep(result.device), result.data.attrs["qtwin_version"], "cpu")
    else:
        about = {"name": "", "axes": "", "synthetic": False}
    about["synthetic"] |= bool(result.data.attrs.get("synthetic"))
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("qtwin_support.plot", "."),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["block"] = lambda block: Markup(block_html(block))
    environment.filters["png"] = lambda picture: _png(picture, about["synthetic"])
    text = environment.get_template("report.html").render(warnings=result.warnings, **page._asdict(), **about)
    with atomic_write(path) as scratch:
        # A name that came from the file system may not be valid Unicode.
        scratch.write_text(text, encoding="utf-8", errors="replace")


def _about_device(sweep: Sweep, version: str, backend: str) -> dict[str, Any]:
    device = sweep.device
    provenance = {"qtwin version": version, "Back end": backend, "Seed": device.seed}
    return {
        "name": device.name,
        "axes": " × ".join(f"{dim} ({n:,})" for dim, n in sweep.sizes.items()),
        "synthetic": device.synthetic,
        "parameters": device_table(sweep),
        "provenance": TextTable(["", ""], [[name, str(x)] for name, x in provenance.items()], "ll"),
        "file_name": FILE_NAME,
        "file_text": device_file_text(device),
        "built_in": type(device) in SENSORS.values(),
    }


def _png(picture: Picture, synthetic: bool) -> str:
    """The picture in base 64."""
    stream = io.BytesIO()
    _figure(picture, synthetic).savefig(stream, format="png", dpi=_DPI, metadata={"Software": None})
    return base64.b64encode(stream.getvalue()).decode()


@styled
def _figure(picture: Picture, synthetic: bool) -> Figure:
    draw, _, height = picture
    figure = new_figure(_INCHES, height + 0.3 if synthetic else height)
    axes = figure.subplots()
    draw(axes)
    if synthetic:
        # Under the panel, where it hides no data.
        mark_synthetic(axes)
        axes.texts[-1].set(transform=figure.transFigure, position=(0.98, 0.02), in_layout=False)
        figure.set_layout_engine("constrained", rect=(0, 0.25 / height, 1, 1 - 0.25 / height))
    return figure
