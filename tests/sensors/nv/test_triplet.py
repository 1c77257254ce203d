import numpy as np
import qutip
from numpy.testing import assert_allclose

from qtwin_support.sensors.nv.triplet import AXES, odmr_lines, odmr_slopes

SPLITTING, GAMMA = 2.87e9, 28e9
FIELD = np.array([3e-3, -11e-3, 20e-3])


def test_the_lines_are_those_of_qutip():
    sx, _, sz = qutip.jmat(1)
    for axis, lines in zip(AXES, odmr_lines(FIELD, SPLITTING, GAMMA), strict=True):
        along, across = FIELD @ axis, np.linalg.norm(np.cross(FIELD, axis))
        levels = (SPLITTING * sz * sz + GAMMA * (along * sz + across * sx)).eigenenergies()
        assert_allclose(lines, levels[1:] - levels[0], rtol=1e-12, atol=0)


def test_the_slopes_are_the_differences_of_the_lines():
    up, down = (odmr_lines(FIELD + step * np.eye(3), SPLITTING, GAMMA) for step in (1e-7, -1e-7))
    differences = np.moveaxis((up - down) / 2e-7, 0, -1)
    assert_allclose(odmr_slopes(FIELD, SPLITTING, GAMMA), differences, rtol=1e-6, atol=0)


def test_past_the_level_crossing_the_lines_still_start_from_zero():
    lines = odmr_lines(0.2 * AXES[0], SPLITTING, GAMMA)[0]
    assert_allclose(lines, SPLITTING + 0.2 * GAMMA * np.array([-1, 1]), rtol=1e-12, atol=0)
