"""From a file's arrays to a polytope's certificate, and what the user should know of it."""

import numpy as np

from certcbf.importing.polytope.conditions import Conditions
from certcbf.importing.polytope.findings import explain, largest_move
from certcbf.importing.polytope.naming import find_fields
from certcbf.importing.polytope.proofs import certificate_of
from certcbf.importing.polytope.reading import read_loop
from certcbf.importing.polytope.shrinking import LARGEST_MOVE, moved
from certcbf.importing.source import Request


def assemble(request: Request, shrink: bool, grow: bool) -> tuple[bytes, list[str]]:
    """The certificate's bytes, not yet checked, and notes. Faces move only as is allowed."""
    source = find_fields(request)
    loop, notes = read_loop(source), source.notes
    if free := np.flatnonzero(np.isinf(loop.limits).any(axis=0)).tolist():
        names = ", ".join(map(loop.name, free))
        notes.append(f"filled in the infinite limits of {names}: just outside the set's own range")
    if loop.drift.any():
        notes.append("the disturbance is not centred on 0, so its middle is added to the plant")
    conditions = Conditions(loop)
    if not conditions.hold:
        notes += explain(conditions)
        conditions, note = _mended(conditions, shrink, grow)
        notes.append(note)
    return certificate_of(conditions), notes


def _mended(given: Conditions, shrink: bool, grow: bool) -> tuple[Conditions, str]:
    """The set to certify, and a sentence on the move that was made or that would pass."""
    if smaller := moved(given, outward=False):
        move = largest_move(given, smaller)
        if shrink or grow:
            return smaller, f"shrank the set, moving {move}: the certificate is of that set"
        return given, f"it passes if it is shrunk, moving {move}: add --shrink"
    if larger := moved(given, outward=True):
        move = largest_move(given, larger)
        if grow:
            return larger, f"grew the set, moving {move}: the certificate is of that set"
        return (
            given,
            f"no shrinking was found, but it passes if it grows, moving {move}: add --grow",
        )
    return given, f"no move of its faces by up to {LARGEST_MOVE:.0%} was found that passes"
