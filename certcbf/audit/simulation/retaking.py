"""One step out of the set or past a limit, taken again with a proved error."""

import numpy as np

from certcbf.arrays import Floats
from certcbf.audit.simulation.escape import Exit
from certcbf.audit.simulation.limits import Limits
from certcbf.audit.simulation.motion import Motion
from certcbf.sets.invariant_set import InvariantSet

# Of each state's range: the set and the limits are judged in floats, so a state must be this clear.
_CLEAR = 1e-9


def retake(
    safe: InvariantSet, motion: Motion, limits: Limits | None, step: tuple[Floats, ...]
) -> Exit | None:
    """`step` is the state, input, parameters and disturbance. None if it may well be safe."""
    state, chosen, held, push = step
    path, errors = motion.retake(state, chosen, held)
    box, n = safe.certificate.state_set, len(state)
    ways = np.vstack([np.eye(n), -np.eye(n), np.ones(n), -np.ones(n)])
    around = path[:, None] + ways * (errors + _CLEAR * (box.upper - box.lower))[:, None]
    if limits is not None:
        starts, inputs = np.tile(state, (len(ways), 1)), np.tile(chosen, (len(ways), 1))
        broken = limits.broken_in_step(starts, inputs, around, push).all(axis=2)
        for instant, which in np.argwhere(broken.T)[:1].tolist():
            place = np.vstack([state, path, path[-1] + push])[instant]
            when = f"{instant}/{len(path)} of the way, " * (0 < instant < len(path))
            return Exit(tuple(place.tolist()), None, f"{when}which breaks {limits.names[which]}")
    ends = around[-1] + push
    if not np.isfinite(ends).all() or safe.steer(ends).inside.any():
        return None
    if limits is not None and limits.gone(ends).any():
        return None
    return Exit(tuple((path[-1] + push).tolist()), None, "outside the set")
