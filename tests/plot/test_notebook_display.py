import nbformat
import pytest
from nbclient import NotebookClient


@pytest.mark.parametrize("path", ["", "'saved.png'"])
def test_a_users_figure_shows_after_one_of_ours(monkeypatch, tmp_path, path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.delenv("MPLBACKEND", raising=False)
    sources = [
        f"import qtwin_support as qtwin; qtwin.budget('nv-paper').plot({path})",
        "import matplotlib.pyplot as plt; plt.plot([0, 1]);",
    ]
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source in sources])
    NotebookClient(notebook).execute()
    shown = [sum("image/png" in output.get("data", {}) for output in cell.outputs) for cell in notebook.cells]
    assert shown == [1, 1]
