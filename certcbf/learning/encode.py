"""A candidate as the bytes of a certificate: compact, a field a line, the same on every run."""

import json
from collections.abc import Callable, Iterable
from fractions import Fraction
from typing import Any

import numpy as np

from certcbf.arrays import Floats, Indices, Mask
from certcbf.dynamics import Bound
from certcbf.geometry import Box, FiniteSet, Quadratic
from certcbf.learning.candidate import Candidate, ReachProof, Theorem1Proof
from certcbf.learning.theorem1.inequalities import two_norm
from certcbf.problem.definition import Problem
from certcbf.samples.successors import Derivation, Successors
from certcbf.version import __version__

_ROWS_AT_ONCE = 50_000
_dump: Callable[[Any], str] = json.JSONEncoder(separators=(",", ":"), allow_nan=False).encode


def encode(problem: Problem, candidate: Candidate) -> bytes:
    """The certificate's file. Each float is written as its shortest decimal."""
    mesh, proof = candidate.mesh, candidate.proof
    used = _vertices_of(mesh.simplices, len(mesh.vertices))
    numbers = used.cumsum() - 1
    rule = "theorem1" if isinstance(proof, Theorem1Proof) else "reach"
    fields = _dump_each(_claim(problem, rule))
    if isinstance(proof, Theorem1Proof):
        fields |= _theorem1(problem, candidate, proof)
        listed = used
    else:
        live = np.asarray((candidate.W <= 0)[mesh.simplices].any(axis=1))
        fields |= _reach(problem, candidate, proof, live)
        listed = _vertices_of(mesh.simplices[live], len(mesh.vertices))
    fields |= {
        "inputs": _rows(candidate.successors.inputs),
        "vertices": _rows(mesh.vertices[used]),
        "simplices": _rows(numbers[mesh.simplices]),
        "W": _rows(candidate.W[used]),
        "policy": _policy(candidate.policy, mesh.dimension),
    }
    fields |= _successors(candidate.successors, listed, numbers)
    lines = ",\n".join(f'"{name}":{text}' for name, text in fields.items())
    return f"{{\n{lines}\n}}\n".encode()


def _claim(problem: Problem, rule: str) -> dict[str, Any]:
    meta = {
        "name": problem.name,
        "state_names": problem.state_names,
        "input_names": problem.input_names,
        "generator": f"certcbf {__version__}",
    }
    optional = {
        "keep": [_quadratic(keep) for keep in problem.keep],
        "avoid": [[_quadratic(side) for side in obstacle] for obstacle in problem.avoid],
        "estimated": problem.estimated,
    }
    return {
        "format": "certcbf-certificate",
        "version": 1,
        "rule": rule,
        "meta": meta,
        "state_set": _set(problem.state_set),
        "input_set": _set(problem.input_set),
    } | {name: value for name, value in optional.items() if value}


def _theorem1(problem: Problem, candidate: Candidate, proof: Theorem1Proof) -> dict[str, str]:
    constants = {
        "L": float(proof.lipschitz.value),
        "lipschitz_in": "state_and_input" if proof.lipschitz.joint else "state",
        "noise": two_norm(candidate.successors.noise),
        "disturbance": two_norm(problem.disturbance),
        "b": proof.b,
        "epsilon": proof.epsilon,
        "rho": proof.rho,
    }
    return _dump_each(constants) | {"gamma": _rows(proof.gamma), "c": _rows(proof.c)}


def _reach(problem: Problem, candidate: Candidate, proof: ReachProof, live: Mask) -> dict[str, str]:
    assumptions = {
        "bounds": [_bound(bound) for bound in proof.bounds],
        "noise": np.asarray(candidate.successors.noise).tolist(),
        "disturbance": np.asarray(problem.disturbance).tolist(),
    }
    fields = _dump_each(assumptions)
    if proof.bound[live].any():
        fields["bound"] = _rows(np.where(live, proof.bound, 0))
    needed = live[proof.owner]
    fields["planes"] = _rows(proof.owner[needed], proof.gamma[needed], proof.slopes[needed])
    return fields


def _successors(successors: Successors, listed: Mask, numbers: Indices) -> dict[str, str]:
    """Every known successor of the `listed` vertices, which the file calls by `numbers`."""
    vertex, choice = np.nonzero(np.isfinite(successors.points).all(axis=2) & listed[:, None])
    if successors.derivation is None:
        return {"transitions": _rows(numbers[vertex], choice, successors.points[vertex, choice])}
    return {"transitions": "[]"} | _derived(successors.derivation, vertex, choice, numbers)


def _derived(
    derivation: Derivation, vertex: Indices, choice: Indices, numbers: Indices
) -> dict[str, str]:
    sources = derivation.sources[vertex, choice]
    samples = derivation.samples
    used = _vertices_of(sources[sources >= 0], len(samples.states))
    sources = np.where(sources >= 0, used.cumsum()[sources] - 1, -1)
    rows = _rows(numbers[vertex], choice, derivation.bound[vertex, choice], sources)
    return {
        "samples": _rows(samples.states[used], samples.inputs[used], samples.successors[used]),
        # The padding of `sources` is the only negative number in these rows.
        "derived": rows.replace(",-1", ""),
    }


def _vertices_of(indices: Indices, count: int) -> Mask:
    mask = np.zeros(count, dtype=bool)
    mask[indices] = True
    return mask


def _policy(policy: Indices, n: int) -> str:
    rows = [_dump([choice] * (n + 1)) for choice in range(int(policy.max()) + 1)]
    return _join(rows[choice] for choice in policy.tolist())


def _rows(*columns: Floats | Indices) -> str:
    """One array as a JSON list, or several as a list of rows; in pieces, to spare memory."""
    pieces = []
    for start in range(0, len(columns[0]), _ROWS_AT_ONCE):
        lists = [column[start : start + _ROWS_AT_ONCE].tolist() for column in columns]
        pieces.append(_dump(lists[0] if len(lists) == 1 else list(zip(*lists)))[1:-1])
    return _join(pieces)


def _join(pieces: Iterable[str]) -> str:
    return f"[{','.join(pieces)}]"


def _dump_each(fields: dict[str, Any]) -> dict[str, str]:
    return {name: _dump(value) for name, value in fields.items()}


def _set(region: Box | FiniteSet) -> dict[str, Any]:
    if isinstance(region, FiniteSet):
        return {"values": region.values.tolist()}
    return {"lower": region.lower.tolist(), "upper": region.upper.tolist()}


def _bound(bound: Bound) -> dict[str, Any]:
    value = np.asarray(bound.value).tolist()
    if bound.kind == "jacobian":
        value = {"lower": value[0], "upper": value[1]}
    fields: dict[str, Any] = {bound.kind: value}
    if bound.joint:
        fields["in"] = "state_and_input"
    if bound.region is not None:
        fields["region"] = _set(bound.region)
    return fields


def _quadratic(f: Quadratic) -> dict[str, Any]:
    fields = {"linear": [_exact(entry) for entry in f.linear], "constant": _exact(f.constant)}
    if any(any(row) for row in f.quadratic):
        return {"quadratic": [[_exact(entry) for entry in row] for row in f.quadratic]} | fields
    return fields


def _exact(number: Fraction) -> int | float | str:
    if number.denominator == 1:
        return number.numerator
    if abs(number) < 2**53 and Fraction(repr(float(number))) == number:
        return float(number)
    return f"{number.numerator}/{number.denominator}"
