"""The bounds that a certificate on a mesh assumes of the plant, as floats."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from certcbf.arrays import Floats
from certcbf.certificate.decode import Fields, box, floats
from certcbf.geometry import Box


class Radii(NamedTuple):
    """Half-widths `e + E |z - z0|` of the n states, at z = (x, u)."""

    e: Floats
    E: Floats
    z0: Floats


@dataclass(frozen=True, eq=False)
class StatedBound:
    """One entry of `bounds`. A region that is None is the whole state set or input set.

    `value` is as in `dynamics.Bound`. For an envelope it is `[A c]`, with shape (n, n + m + 1), and
    the envelope's own radii are the first of `errors`, whose sum holds a real step's error.
    """

    kind: str
    value: Floats
    joint: bool = False
    region: Box | None = None
    input_region: Box | None = None
    errors: tuple[Radii, ...] = ()
    sag: Radii | None = None
    fast: tuple[int, ...] = ()


def stated_bounds(fields: Fields) -> tuple[StatedBound, ...]:
    """Those listed, or the one that `L` states."""
    if "L" in fields:
        joint = fields["lipschitz_in"] == "state_and_input"
        return (StatedBound("lipschitz", floats(fields["L"]), joint),)
    n, m = len(fields["vertices"][0]), len(fields["inputs"][0])
    return tuple(_bound(bound, n, n + m) for bound in fields["bounds"])


def _bound(fields: Fields, n: int, d: int) -> StatedBound:
    kind = next(key for key in ("lipschitz", "jacobian", "hessian", "envelope") if key in fields)
    value = fields[kind]
    if kind == "jacobian":
        value = [value["lower"], value["upper"]]
    elif kind == "envelope":
        value = [[*row, c] for row, c in zip(value["A"], value["c"])]
    return StatedBound(
        kind,
        floats(value),
        fields.get("in") == "state_and_input",
        box(fields["region"]) if "region" in fields else None,
        box(fields["input_region"]) if "input_region" in fields else None,
        tuple(_radii(fields[key], n, d) for key in ("envelope", "error") if key in fields),
        _radii(fields["sag"], n, d) if "sag" in fields else None,
        tuple(fields.get("sag", {}).get("fast", ())),
    )


def _radii(fields: Fields, n: int, d: int) -> Radii:
    """Generators are replaced by the box that holds them."""
    e = floats(fields["e"])
    E = floats(fields["E"]) if "E" in fields else np.zeros((len(e), d))
    spans = np.vstack([np.eye(n), np.abs(floats(fields.get("generators", []))).reshape(-1, n)]).T
    with np.errstate(all="ignore"):
        return Radii(spans @ e, spans @ E, floats(fields.get("z0", [0] * d)))
