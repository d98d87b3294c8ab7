"""The fields of a certificate, put together from arrays. W and the data are copied unchanged."""

import json
from typing import Any

import numpy as np

from certcbf.arrays import Floats, Indices
from certcbf.errors import InputError
from certcbf.importing.completion import Barrier, complete
from certcbf.importing.source import Source
from certcbf.mesh.build import recognise_grid
from certcbf.version import __version__

FIELDS = (
    *("vertices", "simplices", "W", "successors", "L", "lipschitz_in", "inputs", "policy"),
    *("state_lower", "state_upper", "input_lower", "input_upper", "noise", "disturbance"),
    *("b", "c", "gamma", "epsilon", "rho"),
)


def assemble(source: Source, index_base: int | None = None) -> bytes:
    """The certificate's bytes, not yet checked. What was assumed goes to `source.notes`."""
    barrier = _read_barrier(source, index_base)
    x, inputs = barrier.mesh.vertices, barrier.inputs
    with np.errstate(all="ignore"):
        constants = complete(source, barrier)
    for field, value in constants.items():
        if not np.isfinite(value).all():
            raise InputError(f"{field} cannot be filled in: the numbers are too large or too small")
    fields = {
        "format": "certcbf-certificate",
        "version": 1,
        "rule": "theorem1",
        "meta": {"generator": f"certcbf {__version__} import"},
        "state_set": _state_set(source, x),
        "input_set": _input_set(source, inputs),
        "lipschitz_in": _lipschitz_in(source, inputs),
        **{field: value.tolist() for field, value in constants.items()},
        "vertices": x.tolist(),
        "simplices": barrier.mesh.simplices.tolist(),
        "W": barrier.W.tolist(),
        "inputs": inputs.tolist(),
        "policy": barrier.policy.tolist(),
        "transitions": _transitions(barrier),
    }
    return json.dumps(fields, separators=(",", ":")).encode() + b"\n"


def _read_barrier(source: Source, index_base: int | None) -> Barrier:
    W = source.numbers("W", (None,))
    vertices = source.numbers("vertices", (len(W), None))
    count, n = vertices.shape
    simplices = source.indices("simplices", (None, n + 1))
    base = _index_base(simplices, count) if index_base is None else index_base
    source.notes.append(f"read the indices as counting from {base}")
    simplices = _from_zero("simplices", simplices, base, count)
    successors = source.numbers("successors", (count, None, n), gaps=True)
    if successors.shape[1] == n > 1:
        source.notes.append("read successors as vertex x input x state; its shape cannot show this")
    partly = np.isnan(successors).any(axis=2) != np.isnan(successors).all(axis=2)
    if partly.any():
        vertex = np.argwhere(partly)[0, 0] + base
        raise InputError(f"successors: one of vertex {vertex} is NaN in some states but not all")
    inputs, policy = _read_policy(source, simplices, successors, base)
    return Barrier(recognise_grid(vertices, simplices), W, inputs, policy, successors)


def _index_base(simplices: Indices, count: int) -> int:
    """A mesh uses every vertex, so its least and greatest index tell."""
    least, greatest = int(simplices.min()), int(simplices.max())
    if least == 0 or greatest == count:
        return int(least != 0)
    raise InputError(
        f"simplices run from {least} to {greatest}, with {count} vertices: "
        "say where they start, with --index-base"
    )


def _from_zero(field: str, indices: Indices, base: int, count: int) -> Indices:
    if (bad := indices[(indices < base) | (indices >= count + base)]).size:
        raise InputError(f"{field} has the index {bad[0]}, outside {base} to {count + base - 1}")
    return indices - base


def _read_policy(
    source: Source, simplices: Indices, successors: Floats, base: int
) -> tuple[Floats, Indices]:
    """The inputs (U, m), and the index of one for each vertex of each simplex."""
    count, tried, _ = successors.shape
    if tried == 1 and not source.has("policy"):
        if not source.has("inputs"):
            return np.zeros((1, 0)), np.zeros_like(simplices)
        inputs = source.numbers("inputs", (count, None), (1, None))
        if len(inputs) == 1:
            return inputs, np.zeros_like(simplices)
        source.notes.append("read inputs as one for each vertex")
        return inputs, simplices
    inputs = source.numbers("inputs", (tried, None))
    policy = source.indices("policy", simplices.shape, (len(simplices),), (count,))
    policy = _from_zero("policy", policy, base, tried)
    if policy.ndim == 2:
        return inputs, policy
    if count == len(simplices):
        raise InputError(f"policy could be by vertex or by simplex: give it {count} rows of n + 1")
    if len(policy) == count:
        return inputs, policy[simplices]
    return inputs, np.broadcast_to(policy[:, None], simplices.shape)


def _transitions(barrier: Barrier) -> list[list[Any]]:
    vertex, column = np.nonzero(~np.isnan(barrier.successors).any(axis=2))
    columns = vertex, vertex if barrier.own_inputs else column, barrier.successors[vertex, column]
    return [list(row) for row in zip(*(column.tolist() for column in columns))]


def _box(source: Source, prefix: str, size: int) -> dict[str, Any] | None:
    fields = {end: f"{prefix}_{end}" for end in ("lower", "upper")}
    if not any(map(source.has, fields.values())):
        return None
    return {end: source.numbers(field, (size,)).tolist() for end, field in fields.items()}


def _state_set(source: Source, vertices: Floats) -> dict[str, Any]:
    if given := _box(source, "state", vertices.shape[1]):
        return given
    source.notes.append("filled in state_set: the bounding box of the vertices")
    return {"lower": vertices.min(axis=0).tolist(), "upper": vertices.max(axis=0).tolist()}


def _input_set(source: Source, inputs: Floats) -> dict[str, Any]:
    if given := _box(source, "input", inputs.shape[1]):
        return given
    if inputs.size:
        source.notes.append("filled in input_set: the bounding box of the inputs")
    return {"lower": inputs.min(axis=0).tolist(), "upper": inputs.max(axis=0).tolist()}


def _lipschitz_in(source: Source, inputs: Floats) -> str:
    """The stronger assumption is never made on the user's behalf."""
    if source.has("lipschitz_in"):
        return source.word("lipschitz_in")
    if inputs.size:
        source.notes.append(
            "took L to hold at each fixed input; if it holds in the state and input together, "
            "add --set lipschitz_in=state_and_input"
        )
    return "state"
