"""The constant operators of the ten-level model.

The levels are the ground triplet (+1, 0, -1), the triplets of the excited orbitals E_x and E_y, and
the singlet.
"""

from functools import cache
from itertools import combinations
from typing import NamedTuple

import numpy as np

from qtwin_support.engine.model import Model
from qtwin_support.sensors.nv import constants as c


class Level(NamedTuple):
    name: str
    manifold: str
    spin: int | None = None


_TRIPLET = {"+1": 1, "0": 0, "-1": -1}
MODEL_LEVELS = (
    *(Level(f"g{label}", "ground", m) for label, m in _TRIPLET.items()),
    *(Level(f"E{orbital}{label}", "excited", m) for orbital in "xy" for label, m in _TRIPLET.items()),
    Level("singlet", "singlet"),
)
"""Every size, and all that one shot hands to the next, follows from this list. A new level goes last."""
SIZE = len(MODEL_LEVELS)
LEVELS = tuple(level.name for level in MODEL_LEVELS[:10])
PLUS, ZERO, MINUS, SINGLET = map(LEVELS.index, ("g+1", "g0", "g-1", "singlet"))
SPINS, ORBITALS = (PLUS, ZERO, MINUS), (LEVELS.index("Ex+1"), LEVELS.index("Ey+1"))
_EXCITED_LEVELS = [k for k, level in enumerate(MODEL_LEVELS) if level.manifold == "excited"]

_SZ = np.diag([1.0, 0, -1])
_SX = np.array([[0, 1, 0], [1, 0, 1], [0, 1, 0]]) / np.sqrt(2)
_SY = np.array([[0, -1j, 0], [1j, 0, -1j], [0, 1j, 0]]) / np.sqrt(2)
_PAULI = {"x": np.array([[0, 1], [1, 0]]), "y": np.array([[0, -1j], [1j, 0]]), "z": np.diag([1, -1])}
AXIS_PAIRS = ["".join(pair) for pair in combinations("xyz", 2)]

_CROSSING_STATES = {
    "e12": np.array([[-1j, 0, -1j, 1, 0, -1], [1, 0, -1, 1j, 0, 1j]]) / 2,
    "a1": np.array([[-1j, 0, -1j, -1, 0, 1]]) / 2,
}


def ket_bra(to: int, source: int) -> np.ndarray:
    return np.outer(np.eye(SIZE)[to], np.eye(SIZE)[source])


def projector(*levels: int) -> np.ndarray:
    return np.diag(np.isin(np.arange(SIZE), levels).astype(float))


EXCITED = projector(*_EXCITED_LEVELS)
BRIGHT, DARK = projector(ZERO), projector(PLUS, MINUS) / 2
POPULATIONS = {
    kind: projector(*(k for k, level in enumerate(MODEL_LEVELS) if level[1:] == kind))
    for kind in (level[1:] for level in MODEL_LEVELS)
}
"""Projectors by manifold and spin, whose sum is 1. Hopping soon makes the two orbitals alike."""


@cache
def ten_level_model(excited_state: str) -> Model:
    """The model in the `secular` or the `full` treatment of the excited state."""
    hamiltonians = {
        "plus": projector(PLUS),
        "minus": projector(MINUS),
        "drive_x": (ket_bra(ZERO, MINUS) + ket_bra(MINUS, ZERO)) / 2,
        "drive_y": (ket_bra(ZERO, MINUS) - ket_bra(MINUS, ZERO)) / 2j,
        "upper_drive_x": (ket_bra(ZERO, PLUS) + ket_bra(PLUS, ZERO)) / 2,
        "upper_drive_y": (ket_bra(ZERO, PLUS) - ket_bra(PLUS, ZERO)) / 2j,
    }
    jumps = {
        "dephasing": [projector(PLUS) - projector(MINUS)],
        "relaxation": [ket_bra(*pair) for m in (PLUS, MINUS) for pair in ((ZERO, m), (m, ZERO))],
        "crossing_zero": [ket_bra(SINGLET, orbital + ZERO) for orbital in ORBITALS],
        "singlet_to_zero": [ket_bra(ZERO, SINGLET)],
        "singlet_to_one": [ket_bra(m, SINGLET) for m in (PLUS, MINUS)],
    }
    if excited_state == "secular":
        jumps |= _secular_jumps()
    else:
        hamiltonians |= _excited_hamiltonians()
        jumps |= _spin_conserving_jumps()
    jumps["radiative"] = [jump.T for jump in jumps["pump"]]
    probes = {
        "probe_x": 2 * hamiltonians["drive_x"],
        "probe_y": 2 * hamiltonians["drive_y"],
        "probe_z": projector(ZERO) - projector(MINUS),
        "double_probe_x": ket_bra(PLUS, MINUS) + ket_bra(MINUS, PLUS),
        "double_probe_y": (ket_bra(PLUS, MINUS) - ket_bra(MINUS, PLUS)) / 1j,
    }
    return Model(hamiltonians, jumps, {"photons": EXCITED, **probes})


def _secular_jumps() -> dict[str, list[np.ndarray]]:
    x, y = ORBITALS
    return {
        "pump": [ket_bra(orbital + m, m) for orbital in ORBITALS for m in SPINS],
        "crossing_one": [ket_bra(SINGLET, orbital + m) for orbital in ORBITALS for m in (PLUS, MINUS)],
        "hop_down": [ket_bra(y + m, x + m) for m in SPINS],
        "hop_up": [ket_bra(x + m, y + m) for m in SPINS],
    }


def _excited(orbital: np.ndarray, spin: np.ndarray | None = None) -> np.ndarray:
    operator = np.zeros((SIZE, SIZE), dtype=complex)
    operator[np.ix_(_EXCITED_LEVELS, _EXCITED_LEVELS)] = np.kron(orbital, np.eye(3) if spin is None else spin)
    return operator


def _excited_hamiltonians() -> dict[str, np.ndarray]:
    x, y, z = _PAULI.values()
    one = np.eye(2)

    def both_orders(a: np.ndarray, b: np.ndarray) -> np.ndarray:
        return a @ b + b @ a

    fine_structure = (
        c.AXIAL_SPIN_SPIN * _excited(one, _SZ @ _SZ - 2 / 3 * np.eye(3))
        - c.AXIAL_SPIN_ORBIT * _excited(y, _SZ)
        + c.TRANSVERSE_SPIN_SPIN * (_excited(z, _SY @ _SY - _SX @ _SX) - _excited(x, both_orders(_SX, _SY)))
    )
    return {
        "fine_structure": fine_structure,
        "spin_mixing": _excited(z, both_orders(_SX, _SZ)) - _excited(x, both_orders(_SY, _SZ)),
        "excited_zeeman": _excited(one, _SZ),
        "excited_splitting": _excited(one, _SZ @ _SZ),
        **{f"orbital_{axis}": _excited(pauli) for axis, pauli in _PAULI.items()},
    }


def _spin_conserving_jumps() -> dict[str, list[np.ndarray]]:
    """Jumps that keep the spin's coherence.

    Hopping acts along the orbital eigenbasis, which turns with strain and field. To keep the
    operators constant it is spread over fixed axes; `coefficients` works out the weights. Pumping
    and decay treat both orbitals alike, and so are the same in every basis.
    """
    jumps = {
        "pump": [
            sum((ket_bra(orbital + m, m) for m in SPINS), np.zeros((SIZE, SIZE))) for orbital in ORBITALS
        ]
    }
    for name, states in _CROSSING_STATES.items():
        jumps[f"crossing_{name}"] = [
            np.outer(np.eye(SIZE)[SINGLET], s.conj() @ np.eye(SIZE)[_EXCITED_LEVELS]) for s in states
        ]
    for axis, first, second in ("xyz", "yzx", "zxy"):
        jumps[f"hop_{axis}"] = [_excited(_PAULI[axis])]
        jumps[f"hop_down_{axis}"] = [_excited((_PAULI[first] - 1j * _PAULI[second]) / 2)]
        jumps[f"hop_up_{axis}"] = [_excited((_PAULI[first] + 1j * _PAULI[second]) / 2)]
    for pair in AXIS_PAIRS:
        jumps[f"hop_{pair}"] = [_excited(_PAULI[pair[0]] + _PAULI[pair[1]])]
    return jumps
