import json
import sys

import matplotlib
import pytest
from hypothesis import settings

from qtwin_support.cli import main

matplotlib.use("Agg")
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


class Command:
    """`qtwin`, run in this process and in a scratch folder."""

    def __init__(self, monkeypatch, capsys):
        self.monkeypatch, self.capsys = monkeypatch, capsys

    def run(self, *arguments):
        self.monkeypatch.setattr(sys, "argv", ["qtwin", *map(str, arguments)])
        with pytest.raises(SystemExit) as ending:
            main()
        return ending.value.code or 0, *self.capsys.readouterr()

    def text(self, *arguments):
        status, out, err = self.run(*arguments)
        assert status == 0, err
        return out

    def json(self, *arguments):
        def not_json(constant):
            raise AssertionError(f"{constant} is not JSON")

        return json.loads(self.text(*arguments, "--json"), parse_constant=not_json)

    def refusal(self, *arguments):
        status, out, err = self.run(*arguments)
        assert (status, out) == (2, "")
        return err


@pytest.fixture
def command(monkeypatch, capsys, tmp_path):
    monkeypatch.chdir(tmp_path)
    return Command(monkeypatch, capsys)


@pytest.fixture
def device_file(tmp_path):
    def write(text, encoding="utf-8", name="device.yaml", head="extends: nv-paper\n"):
        path = tmp_path / name
        path.write_bytes(f"{head}{text}\n".encode(encoding))
        return path

    return write
