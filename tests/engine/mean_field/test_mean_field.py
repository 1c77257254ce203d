import numpy as np
import pytest
from numpy.testing import assert_allclose

from qtwin_support import InputError
from qtwin_support.engine import Model, Segment, expect, tangent, value, variable
from qtwin_support.engine.mean_field import follow as mean_field
from qtwin_support.engine.mean_field.follow import Feedback, Tone, follow

X, Z, EXCITED = np.array([[0, 1], [1, 0]]), np.diag([1, -1]), np.diag([0, 1])
ATOM = Model({"drive": X / 2, "detuning": Z / 2}, {"decay": [[0, 1], [0, 0]]}, {"light": EXCITED})


@pytest.fixture(autouse=True, params=[np.inf, 0], ids=["numpy", "compiled"])
def either_series(request, monkeypatch):
    monkeypatch.setattr(mean_field, "COMPILE_FROM", request.param)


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


@pytest.mark.parametrize("threads", ["1", "2"])
def test_each_cell_of_a_batch_matches_numpy_on_that_cell_alone(monkeypatch, threads):
    def solve(gain, frequency):
        feedback = [Feedback(EXCITED, {"decay": variable(gain, "gain")}), Feedback(X, {"detuning": gain})]
        tones = [Tone(variable(frequency, "f", outer=True), phase, {"drive": 0.3}) for phase in (0.0, 1.0)]
        terms = {"drive": 0.4, "light": 2.0}
        curves = follow(ATOM, [1, 0], 1.5, terms, [X, "light"], feedback=feedback, tones=tones)
        return np.stack([curve.at(1.2) for curve in curves])

    monkeypatch.setenv("OMP_NUM_THREADS", threads)
    gains, frequencies = np.linspace(0, 3, 7), np.array([0.0, 0.5, 2.0])
    together = solve(gains[:, None], frequencies)
    monkeypatch.setattr(mean_field, "COMPILE_FROM", np.inf)
    for i, j in [(0, 0), (2, 1), (2, 2), (5, 0), (6, 2)]:
        for key, part in solve(gains[i], frequencies[j]).parts.items():
            assert_allclose(together.parts[key][:, i, j], part, rtol=1e-11, atol=1e-13)


def test_products_scans_and_integrals_of_curves_follow_their_values():
    terms = {"drive": variable(np.array([0.5, 3.0]), "drive"), "decay": variable(0.4, "decay", outer=True)}
    p, light = follow(ATOM, [1, 0], 2.0, {**terms, "light": 1.0}, [EXCITED, "light"])
    times = np.linspace(0, 2, 3 * p.steps + 1)[1:, None]
    both = p + light.map(lambda x: 1j * x)
    pairs = [
        (p.scanned(3), p.at(times)),
        (p.integral().at(times), light.at(times)),
        ((p * light).at(times), p.at(times) * light.at(times)),
        (both.squared_size().at(times), p.at(times) ** 2 + light.at(times) ** 2),
    ]
    for found, wanted in pairs:
        for key, part in wanted.parts.items():
            assert_allclose(found.parts[key], part, rtol=1e-10, atol=1e-12)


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
