"""One path, with a proved error."""

import numpy as np

from certcbf.arrays import Floats
from certcbf.audit.model.taylor.cells import cells_between
from certcbf.audit.model.taylor.effort import first_effort
from certcbf.audit.model.taylor.frames import Frame
from certcbf.audit.model.taylor.integrator import image_of
from certcbf.audit.model.taylor.rounding import above, below, up
from certcbf.audit.model.taylor.systems import System


@np.errstate(all="ignore")
def trace(system: System, state: Floats, chosen: Floats, held: Floats) -> tuple[Floats, Floats]:
    """The state after each step (steps, n), with the parameters `held` (steps, p); its errors."""
    states, errors = [state], [0 * state]
    for parameters in held:
        ends = below(states[-1] - errors[-1]), above(states[-1] + errors[-1])
        cells = cells_between(*(np.r_[end, chosen][None] for end in ends))
        effort = first_effort(system, cells, 1)
        effort = effort._replace(time=8, substeps=2 * effort.substeps)
        image = image_of(Frame(system, cells._replace(parameters=parameters[:, None]), effort))
        polynomial, spread = image.polynomial[..., 0], image.deviation.spread()[0]
        states.append(polynomial[:, 0])
        errors.append(
            up(np.abs(polynomial[:, 1:]).sum(axis=1) + spread.sum(axis=1), len(polynomial.T))
        )
    return np.array(states[1:]), np.array(errors[1:])
