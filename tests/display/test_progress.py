import io
import sys
import time

import pytest

from qtwin_support.display import progress


@pytest.mark.parametrize("terminal", [True, False])
def test_a_bar_shows_on_a_terminal_only(monkeypatch, terminal):
    stream = io.StringIO()
    stream.isatty = lambda: terminal
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setenv("TERM", "xterm")
    with progress.progress(2) as advance:
        advance()
        for _ in range(500 * terminal):
            if not stream.getvalue():
                time.sleep(0.01)
    assert ("Solving" in stream.getvalue()) == terminal
