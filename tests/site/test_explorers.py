"""The budget explorer in a browser: on the built site, and against a live kernel in JupyterLab."""

import json
import os
import secrets
import shutil
import subprocess
import sys
import time
from pathlib import Path

import jupytext
import pytest
from playwright.sync_api import expect

import qtwin_support as qtwin
from qtwin_support.display.text_tables import number_text

ROOT = Path(__file__).parents[2]
PAGE = "book/guide/explore"
# In milliseconds. A first run compiles the solver.
PATIENCE = 240_000


def totals(**changes):
    data = qtwin.budget(qtwin.load("nv-paper", **changes)).data
    wander = f"{100 * float(data.robustness**2 - 1) ** 0.5:.3g} % wander"
    return [*(number_text(float(data[x]), data[x].units) for x in ("sensitivity", "bias")), wander]


@pytest.mark.parametrize("width", [1300, 360])
def test_the_static_explorer_follows_the_keyboard(page, site, width):
    page.set_viewport_size({"width": width, "height": 900})
    page.goto(f"{site}{PAGE}.html")
    explorer = page.locator(".qtwin-frames")
    shown = explorer.locator(".qtwin-total")
    expect(shown).to_have_text(totals())
    assert explorer.get_by_role("slider").count() == 4

    explorer.get_by_role("slider").first.focus()
    for key in ("ArrowRight", "Tab", "ArrowLeft", "Tab", "ArrowRight", "Tab", "Home"):
        page.keyboard.press(key)
    expect(shown).to_have_text(totals(tau=0.9e-6, t2_star=0.45e-6, leakage=1e-4, temperature_offset=-0.1))
    expect(explorer.get_by_label("Leakage")).to_have_attribute("aria-valuetext", "-40 dB")

    rows = explorer.locator(".qtwin-panel").nth(1).locator(".qtwin-row").all()
    sizes = [abs(float(row.locator(".qtwin-number").inner_text())) for row in rows]
    widths = [row.locator("i").bounding_box()["width"] for row in rows]
    assert widths == pytest.approx([max(widths) * size / max(sizes) for size in sizes], abs=0.5)
    assert max(widths) > 20


def test_the_static_explorer_warns_where_the_budget_does(page, site):
    page.goto(f"{site}{PAGE}.html")
    explorer = page.locator(".qtwin-frames")
    expect(explorer.get_by_role("status")).to_be_empty()
    for label in ("Wait", "Warming"):
        explorer.get_by_label(label).press("End")
    with pytest.warns(qtwin.PhysicsWarning) as caught:
        totals(tau=3e-6, temperature_offset=2.0)
    expect(explorer.get_by_role("status")).to_have_text(f"Warning: {caught[0].message}")


@pytest.mark.parametrize("number", range(3))
def test_each_slider_of_the_other_explorers_changes_the_view(page, site, number):
    page.goto(f"{site}{PAGE}.html")
    explorer = page.locator(".qtwin-views").nth(number)
    view, sliders = explorer.locator(".qtwin-view:visible"), explorer.get_by_role("slider").all()
    assert len(sliders) >= 2
    for slider in sliders:
        slider.press("Home")
        first = view.inner_html()
        slider.press("End")
        assert view.inner_html() != first


def test_without_scripts_there_is_a_budget_and_no_slider(browser, site):
    with browser.new_context(java_script_enabled=False) as context:
        page = context.new_page()
        page.goto(f"{site}{PAGE}.html")
        expect(page.locator(".qtwin-frames .qtwin-total")).to_have_text(totals())
        expect(page.get_by_role("slider")).to_have_count(0)


@pytest.fixture
def lab(tmp_path):
    """JupyterLab as `make lab` sets it up, over a copy of the page that ends after its first explorer."""
    notebook = jupytext.read(ROOT / f"{PAGE}.md")
    last = next(k for k, cell in enumerate(notebook.cells) if "explore_budget(" in cell.source)
    notebook.cells[last + 1 :] = jupytext.reads(
        "It is {eval}`6 * 7` here.\n\n```{code-cell} ipython3\nopen('made.txt', 'w').close()\n```", "md:myst"
    ).cells
    project, home = tmp_path / "project", tmp_path / "home"
    (project / PAGE).parent.mkdir(parents=True)
    jupytext.write(notebook, project / f"{PAGE}.md", fmt="md:myst")
    shutil.copytree(ROOT / ".jupyter", project / ".jupyter")

    token = secrets.token_hex()
    folders = ("JUPYTER_CONFIG_DIR", "JUPYTER_DATA_DIR", "JUPYTER_RUNTIME_DIR", "IPYTHONDIR")
    environment = {name: str(home / name) for name in folders}
    environment |= {"JUPYTER_CONFIG_PATH": str(project / ".jupyter"), "JUPYTER_TOKEN": token}
    options = ["--no-browser", "--ip=127.0.0.1", "--port=0", "--allow-root"]
    # These would otherwise ask other hosts for news and extensions.
    options += ["--LabApp.news_url=None", "--LabApp.extension_manager=readonly"]
    log = tmp_path / "lab.log"
    with log.open("w") as stream:
        server = subprocess.Popen(
            [sys.executable, "-m", "jupyterlab", *options],
            cwd=project,
            env=os.environ | environment,
            stdout=stream,
            stderr=stream,
        )
    try:
        deadline = time.monotonic() + PATIENCE / 1000
        while "is running at" not in log.read_text():
            assert server.poll() is None and time.monotonic() < deadline, log.read_text()
            time.sleep(0.1)
        port = json.loads(next(home.rglob("jpserver-*.json")).read_text())["port"]
        yield f"http://127.0.0.1:{port}/lab/tree/book/guide?token={token}", project
    finally:
        server.terminate()
        server.wait(60)


def test_the_live_explorer_solves_in_a_kernel(page, lab):
    address, project = lab
    page.set_default_timeout(PATIENCE)
    page.goto(address)
    page.locator(".jp-DirListing-item", has_text="explore.md").dblclick()
    page.get_by_text("| Idle").wait_for()
    page.get_by_role("menuitem", name="Run", exact=True).click()
    page.locator(".lm-Menu").get_by_text("Run All Cells", exact=True).click()

    shown = page.locator(".jupyter-widgets .qtwin-total")
    expect(shown).to_have_text(totals(), timeout=PATIENCE)
    expect(page.get_by_text("It is 42 here.")).to_be_attached(timeout=PATIENCE)
    expect(page.locator(".qtwin-frames")).to_have_count(0)
    # No precomputed frame has this wait.
    page.locator(".widget-slider", has_text="Wait").get_by_role("slider").press("ArrowRight")
    expect(shown).to_have_text(totals(tau=0.8e-6), timeout=PATIENCE)
    assert [path.parent for path in project.rglob("made.txt")] == [project / "build" / "lab"]

    chapter = project / f"{PAGE}.md"
    before = jupytext.read(chapter).cells
    with page.expect_response(lambda r: r.request.method == "PUT" and "explore.md" in r.url):
        page.keyboard.press("ControlOrMeta+s")
    assert [(c.source, c.metadata) for c in jupytext.read(chapter).cells] == [
        (c.source, c.metadata) for c in before
    ]
