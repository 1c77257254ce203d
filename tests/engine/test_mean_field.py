import numpy as np
import pytest
from numpy.testing import assert_allclose

from qtwin_support import InputError
from qtwin_support.engine import Model, Segment, expect, tangent, value, variable
from qtwin_support.engine.mean_field import Feedback, Tone, follow

X, Z, EXCITED = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.diag([0, 1])
ATOM = Model({"drive": X / 2, "detuning": Z / 2}, {"decay": [[0, 1], [0, 0]]}, {"light": EXCITED})


def test_without_feedback_it_is_the_linear_engine():
    terms = {"drive": variable(np.array([0.5, 3.0]), "drive"), "detuning": 0.7, "decay": 0.4, "light": 2.0}
    times = np.linspace(0, 5, 7)[:, None]
    exact = expect(ATOM, [1, 0], [Segment(times, terms)], [EXCITED, "light"])
    for curve, wanted in zip(follow(ATOM, [1, 0], 5.0, terms, [EXCITED, "light"]), exact, strict=True):
        assert_allclose(value(curve.at(times)), value(wanted), rtol=1e-11, atol=1e-13)
        assert_allclose(tangent(curve.at(times), "drive"), tangent(wanted, "drive"), rtol=1e-10, atol=1e-12)


def test_feedback_gives_a_hyperbola_with_mixed_tangents():
    # p' = -k p^2 has a pole at t = -1/(k p0), so the first series diverge and the steps are shortened.
    k, p0, t = variable(30.0, "k"), variable(0.9, "p0", outer=True), np.array([0.01, 0.4, 2.0])
    start = p0 * EXCITED + (1 - p0) * np.diag([1, 0])
    (curve,) = follow(ATOM, start, 2.0, {}, [EXCITED], feedback=[Feedback(EXCITED, {"decay": k})])
    for key, part in (p0 / (1 + k * p0 * t)).parts.items():
        assert_allclose(curve.at(t).parts[key], part, rtol=1e-10, atol=0)


def test_a_tone_winds_the_phase_by_its_integral():
    frequency, t = variable(1.3, "f"), np.linspace(0.1, 2, 5)
    tone = Tone(frequency, 0.4, {"detuning": 0.8})
    (curve,) = follow(ATOM, np.ones(2) / 2**0.5, 2.0, {}, [X], tones=[tone])
    wanted = np.cos(0.8 / frequency * (np.sin(2 * np.pi * frequency * t + 0.4) - np.sin(0.4)))
    for key, part in wanted.parts.items():
        assert_allclose(curve.at(t).parts[key], part, rtol=1e-11, atol=0)


def test_what_is_not_kept_carries_nothing():
    (curve,) = follow(ATOM, [1, 0], 1.0, {"drive": 0.5}, [EXCITED], keep=np.eye(2, dtype=bool))
    assert curve.at(1.0) == 0


@pytest.mark.parametrize(
    ("duration", "terms", "message"),
    [(0.0, {}, "duration"), (1.0, {"decay": 1e9}, "steps"), (1.0, {"decai": 1.0}, "decay")],
)
def test_refusals(duration, terms, message):
    with pytest.raises(InputError, match=message):
        follow(ATOM, [0, 1], duration, terms, [EXCITED])
