"""One ten-level Ramsey solve with its tangent, in QuTiP's fastest form.

That is the sparse system of state and tangent, assembled beforehand, under `tsit5` at a relative
tolerance of 1e-8, without the hopping, which changes nothing in the secular model, and without the
matrix elements that stay zero.
"""

from collections.abc import Callable

import numpy as np
import qutip
from scipy import sparse

from qtwin_support.engine.propagate.reduction import closure
from qtwin_support.sensors.nv import GYROMAGNETIC_RATIO, coefficients
from qtwin_support.sensors.nv.device import NVDevice
from qtwin_support.sensors.nv.operators import MINUS, ZERO, ten_level_model


def ramsey_solve(device: NVDevice) -> Callable[[], np.ndarray]:
    """A function that gives the bright probability and its slope in the field."""
    model = ten_level_model("secular")
    terms = coefficients.rotating_frame(device) | coefficients.pumping(device.leaked_power())
    jumps = [
        qutip.Qobj(np.sqrt(rate) * jump).to("csr")
        for name, rate in terms.items()
        if not name.startswith("hop")
        for jump in model.jumps.get(name, ())
    ]
    level = qutip.Qobj(2 * np.pi * model.hamiltonians["minus"]).to("csr")
    generator = qutip.liouvillian(float(terms["minus"]) * level, jumps).data.as_scipy()
    # The tangent is taken in the detuning times tau, so that one tolerance suits it and the state.
    source = qutip.liouvillian(level / device.tau).data.as_scipy()
    system = sparse.bmat([[generator, None], [source, generator]], format="csr")

    zero, minus = np.eye(10)[ZERO], np.eye(10)[MINUS]
    initial = np.pad(np.outer(zero + minus, zero + minus).ravel() / 2, (0, 100))
    kept = closure(system.toarray() != 0, initial != 0)
    start = qutip.Qobj(initial[kept])
    read = np.kron(np.eye(2), np.outer(zero + 1j * minus, zero - 1j * minus).ravel() / 2)[:, kept]
    options = {"method": "tsit5", "rtol": 1e-8, "atol": 1e-10, "normalize_output": False}
    solver = qutip.SESolver(1j * qutip.Qobj(system[kept][:, kept]), options=options)

    def solve() -> np.ndarray:
        solver.start(start, 0)
        end = solver.step(device.tau).full().ravel()
        return (read @ end).real * [1, -GYROMAGNETIC_RATIO * device.tau]

    return solve
