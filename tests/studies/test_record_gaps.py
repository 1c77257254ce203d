import pytest

import qtwin_support as qtwin
from qtwin_support.lab import record_noise

ROOM = {"frequency": [4.5, 500], "density": [1, 1], "frequency_unit": "Hz", "unit": "nT/sqrt(Hz)"}


def test_a_record_that_covers_more_than_the_table():
    device = qtwin.load("nv-cw", time_constant="1 ms", noise={"ambient": {"kind": "table", **ROOM}})
    assert not qtwin.simulate(device, "0.2 s", rate="1 kHz").warnings
    with pytest.warns(qtwin.PhysicsWarning, match="not given below 4.5 Hz"):
        record = qtwin.simulate(device, "10 s", rate="1 kHz")
    with pytest.warns(qtwin.PhysicsWarning, match="not given below 4.5 Hz"):
        qtwin.compare_noise(record_noise(record), device)
