"""The fields of a well-formed certificate as floats, for drawing and control; never for proof."""

import math
from fractions import Fraction
from typing import Any

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.problem.facts import Bound, Box, FiniteSet, Quadratic, Samples, Uncertainty
from certcbf.samples.successors import Derivation, Successors

Fields = dict[str, Any]


def floats(numbers: Any) -> Floats:
    """A number or nested lists of them, each as the nearest float."""
    try:
        return np.array(numbers, dtype=float)
    except (ValueError, OverflowError):
        nearest = np.vectorize(_nearest, otypes=[float])
        return np.asarray(nearest(np.array(numbers, dtype=object)))


def uncertainty(value: Any) -> Uncertainty:
    """`noise` or `disturbance`."""
    return floats(value) if isinstance(value, list) else _nearest(value)


def box(fields: Fields) -> Box:
    """A box from its `lower` and `upper`."""
    return Box(floats(fields["lower"]), floats(fields["upper"]))


def input_set(fields: Fields) -> Box | FiniteSet:
    """A box, or a finite set from its `values`."""
    return FiniteSet(floats(fields["values"])) if "values" in fields else box(fields)


def quadratic(fields: Fields) -> Quadratic:
    """One inequality of `keep` or `avoid`."""
    n = len(fields["linear"])
    rows = fields.get("quadratic", [[0] * n] * n)
    return Quadratic(
        tuple(tuple(map(_fraction, row)) for row in rows),
        tuple(map(_fraction, fields["linear"])),
        _fraction(fields["constant"]),
    )


def bounds(fields: Fields) -> tuple[Bound, ...]:
    """The bounds on the dynamics, under either rule."""
    if fields["rule"] == "theorem1":
        joint = fields["lipschitz_in"] == "state_and_input"
        return (Bound("lipschitz", floats(fields["L"]), joint),)
    return tuple(_bound(bound) for bound in fields["bounds"])


def columns(rows: list[list[Any]], *shapes: tuple[int, ...]) -> list[Floats]:
    """The first columns of a list of rows, given the shape of one entry of each."""
    return [
        floats([row[k] for row in rows]).reshape(len(rows), *shape)
        for k, shape in enumerate(shapes)
    ]


def successors(fields: Fields, vertices: Floats, inputs: Floats) -> Successors:
    """The listed successors, with the derived ones worked out as the format says."""
    n = vertices.shape[1]
    noise = uncertainty(fields.get("noise", 0))
    points = np.full((len(vertices), len(inputs), n), np.nan)
    vertex, choice, recorded = columns(fields["transitions"], (), (), (n,))
    points[vertex.astype(np.intp), choice.astype(np.intp)] = recorded
    if not fields.get("derived"):
        return Successors(inputs, points, noise)
    derivation = _blank_derivation(fields, points.shape, inputs.shape[1], noise)
    groups: dict[tuple[int, int], list[list[int]]] = {}
    for *pair, bound, sources in fields["derived"]:
        groups.setdefault((bound, len(sources)), []).append(pair + sources)
    for (bound, count), rows in groups.items():
        table = np.array(rows, dtype=np.intp)
        at = table[:, 0], table[:, 1]
        derivation.sources[*at, :count], derivation.bound[at] = table[:, 2:], bound
        z = np.hstack([vertices[at[0]], inputs[at[1]]])
        points[at], derivation.widths[at], derivation.radius[at] = _derive(
            z, derivation.samples, table[:, 2:], derivation.bounds[bound], noise
        )
    return Successors(inputs, points, noise, derivation)


def _blank_derivation(
    fields: Fields, shape: tuple[int, ...], m: int, noise: Uncertainty
) -> Derivation:
    """One in which every successor is a recorded one, with no sources and the error `noise`."""
    pairs, n = shape[:2], shape[2]
    widest = max(len(row[3]) for row in fields["derived"])
    widths, radius = _box_and_ball(noise, n)
    return Derivation(
        Samples(*columns(fields.get("samples", []), (n,), (m,), (n,))),
        bounds(fields),
        np.full((*pairs, widest), -1, dtype=np.intp),
        np.zeros(pairs, dtype=np.intp),
        np.full(shape, widths),
        np.full(pairs, radius),
    )


def _derive(
    z: Floats, samples: Samples, sources: Indices, bound: Bound, noise: Uncertainty
) -> tuple[Floats, Floats, Floats]:
    """The successors of the rows of `z` = (x, u), with their errors' half-widths and radii."""
    n = samples.states.shape[1]
    d = z.shape[1] if bound.joint else n
    offsets = (np.hstack([samples.states, samples.inputs])[sources] - z[:, None])[:, :, :d]
    weights = _affine_weights(offsets)
    sizes = np.abs(weights)
    images = samples.successors[sources]
    widths, radius = (np.multiply.outer(sizes.sum(axis=1), e) for e in _box_and_ball(noise, n))
    if bound.kind == "lipschitz":
        radius += bound.value * (sizes * np.linalg.norm(offsets, axis=2)).sum(axis=1)
    elif bound.kind == "jacobian":
        lower, upper = bound.value
        images = images - offsets @ (lower + upper).T / 2
        widths += np.einsum("rs,rsa,ka->rk", sizes, np.abs(offsets), (upper - lower) / 2)
    else:
        spread = np.einsum("rs,rsa,rsb->rab", sizes, np.abs(offsets), np.abs(offsets))
        widths += np.einsum("rab,kab->rk", spread, bound.value) / 2
    return np.einsum("rs,rsk->rk", weights, images), widths, radius


def _affine_weights(offsets: Floats) -> Floats:
    """Weights that sum to 1 and blend the offsets to 0; NaN where a row has no such weights."""
    rows, count, d = offsets.shape
    if count == 1:
        return np.ones((rows, 1))
    weights = np.full((rows, count), np.nan)
    if count == d + 1:
        systems = np.concatenate([np.ones((rows, 1, count)), offsets.transpose(0, 2, 1)], axis=1)
        regular = np.linalg.det(systems) != 0
        weights[regular] = np.linalg.solve(systems[regular], np.eye(count)[0])
    return weights


def _box_and_ball(error: Uncertainty, n: int) -> tuple[Floats, float]:
    return (error, 0.0) if isinstance(error, np.ndarray) else (np.zeros(n), error)


def _bound(fields: Fields) -> Bound:
    joint = fields.get("in") == "state_and_input"
    region = box(fields["region"]) if "region" in fields else None
    if "lipschitz" in fields:
        return Bound("lipschitz", floats(fields["lipschitz"]), joint, region)
    if "hessian" in fields:
        return Bound("hessian", floats(fields["hessian"]), joint, region)
    limits = [fields["jacobian"]["lower"], fields["jacobian"]["upper"]]
    return Bound("jacobian", floats(limits), joint, region)


def _nearest(number: float | str) -> float:
    value = Fraction(number) if isinstance(number, str) else number
    try:
        return float(value)
    except OverflowError:
        return math.inf if value > 0 else -math.inf


def _fraction(number: float | str) -> Fraction:
    if isinstance(number, float):
        return Fraction(repr(float(np.nan_to_num(number))))
    return Fraction(number)
