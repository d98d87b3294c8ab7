"""A region's bound may tighten the bounds around it, and never loosen them.

A proof may use any bound wherever it is stated. So a looser one inside, meant as an exception,
would be ignored in favour of the very bound that its author knows to fail there.
"""

from collections.abc import Sequence

import numpy as np

from certcbf.dynamics import Bound
from certcbf.errors import InputError


def require_tighter(bounds: Sequence[Bound], places: Sequence[str]) -> None:
    """`places` names where each bound is stated."""
    corners = np.array([[*-b.region.lower, *b.region.upper] for b in bounds if b.region])
    regional = np.flatnonzero([bound.region is not None for bound in bounds])
    everywhere = [k for k, bound in enumerate(bounds) if bound.region is None]
    for inner, own in zip(regional.tolist(), corners):
        around = regional[(corners >= own).all(axis=1) & (corners > own).any(axis=1)]
        for outer in (*everywhere, *around.tolist()):
            if entry := _looser(bounds[inner], bounds[outer]):
                raise InputError(
                    f"{places[inner]} its {bounds[inner].kind} is looser than the "
                    f"{bounds[outer].kind} of {places[outer].rstrip(':')} around it ({entry}). "
                    "Every bound holds on all of its box, so a region can only tighten one. State "
                    "the looser bound under [bounds], and the tighter in regions that leave this "
                    "one out"
                )


def _looser(inner: Bound, outer: Bound) -> str | None:
    """Where `inner` allows what `outer` forbids, as far as the two speak of the same thing."""
    if inner.kind == "lipschitz":
        if outer.kind == "hessian" or (inner.joint and not outer.joint):
            return None
        sizes = outer.value if outer.kind == "lipschitz" else np.abs(outer.value).max(axis=0)
        # The Frobenius norm is the largest constant that one might fairly derive from slopes.
        most = float(np.linalg.norm(sizes))
        return f"{inner.value:g} against {most:g}" if inner.value > most else None
    if (inner.kind == "hessian") != (outer.kind == "hessian"):
        return None
    d = min(inner.value.shape[-1], outer.value.shape[-1]) if outer.value.ndim else None
    if outer.kind == "lipschitz":
        given = np.abs(inner.value if outer.joint else inner.value[..., : inner.value.shape[1]])
        limit = np.broadcast_to(outer.value, given.shape)
        beyond = given > limit
    elif outer.kind == "jacobian":
        given, limit = inner.value[..., :d], outer.value[..., :d]
        beyond = np.array([given[0] < limit[0], given[1] > limit[1]])
    else:
        given, limit = inner.value[:, :d, :d], outer.value[:, :d, :d]
        # One number for every entry is looser than a zero, but is meant of the largest.
        if given.min() == given.max():
            limit = np.full(given.shape, limit.max())
        beyond = given > limit
    return f"{given[beyond][0]:g} against {limit[beyond][0]:g}" if beyond.any() else None
