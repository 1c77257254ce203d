"""A new kind of result needs one class and one module of figures, and need have no device."""

import sys
from types import SimpleNamespace

import matplotlib.pyplot as plt
import pytest
import xarray as xr

import qtwin_support as qtwin
from qtwin_support.plot.pages import Page, Picture, Section
from qtwin_support.results.base import FORMAT, KINDS, Labelled


@pytest.fixture
def trace(monkeypatch):
    class Trace(Labelled):
        _kind = "trace"

        def __init__(self, data):
            self.data, self.warnings = data, []

        @classmethod
        def _opened(cls, data, origin):
            return cls(data)

        def _shown(self):
            return [f"{self.data.level.size} levels"]

    def page(result):
        picture = Picture(lambda axes: axes.plot(result.data.level), "The level rises.")
        return Page("A trace", [Section("Level", pictures=[picture])])

    figures = SimpleNamespace(figure=lambda result: plt.figure("trace"), page=page)
    monkeypatch.setitem(sys.modules, "qtwin_support.plot.trace", figures)
    attrs = {"qtwin_format": FORMAT, "kind": "trace", "synthetic": "yes"}
    yield Trace(xr.Dataset({"level": ("time", [1.0, 2.0])}, attrs=attrs))
    del KINDS["trace"]


def test_a_new_kind_is_saved_opened_drawn_and_reported(trace, command, tmp_path):
    trace.save("trace.nc")
    opened = qtwin.load_result("trace.nc")
    assert type(opened) is type(trace) and opened.data.identical(trace.data)
    assert command.text("show", "trace.nc", "--plot", "trace.png", "--report", "trace.html") == "2 levels\n"
    assert (tmp_path / "trace.png").read_bytes().startswith(b"\x89PNG")
    page = (tmp_path / "trace.html").read_text(encoding="utf-8")
    assert 'alt="The level rises."' in page and "Synthetic data" in page and "The device" not in page
