"""Small plants with certificates built by hand, so that no learner is needed.

Each contracts hard under the input 0, which is the policy, and other inputs can throw it out.
"""

import json
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from pathlib import Path

import numpy as np

from certcbf import Certificate, SafeSet
from certcbf.certificate.mesh_view import mesh_view
from certcbf.mesh.build import delaunay, kuhn
from certcbf.mesh.triangulation import grid_points

CASES = Path(__file__).parents[1] / "cases"
JOINT = {"in": "state_and_input"}
UNEVEN = np.array([-1, -0.8, -0.7, -0.5, -0.3, -0.2, 0, 0.15, 0.3, 0.5, 0.6, 0.8, 1])


@dataclass(frozen=True)
class Plant:
    step: Callable
    safe_set: SafeSet


def case(name):
    return json.loads((CASES / f"{name}.json").read_text())


def certify(fields):
    return Certificate.from_bytes(json.dumps(fields).encode())


def reach_fields(step, bounds, mesh=None, inputs=((-1.0,), (0.0,), (1.0,)), W=None, **extra):
    """The set is about a ball of radius 0.9, unless `W` is given."""
    mesh = mesh or kuhn([UNEVEN] * 2)
    x, n, m = mesh.vertices, mesh.dimension, len(inputs[0])
    rest = [list(u) for u in inputs].index([0] * m)
    images = [step(x, np.tile(u, (len(x), 1))).tolist() for u in inputs]
    return {
        "format": "certcbf-certificate",
        "version": 1,
        "rule": "reach",
        "state_set": {"lower": [-1] * n, "upper": [1] * n},
        "input_set": {"lower": [-1] * m, "upper": [1] * m},
        "vertices": x.tolist(),
        "simplices": mesh.simplices.tolist(),
        "inputs": [list(u) for u in inputs],
        "transitions": [[v, k, y] for k, rows in enumerate(images) for v, y in enumerate(rows)],
        "policy": [[rest] * (n + 1)] * len(mesh.simplices),
        "W": ((x**2).sum(axis=1) - 0.81 if W is None else W(x)).tolist(),
        "bounds": bounds,
        "planes": [],
        "noise": 1e-14,
    } | extra


def scattered_mesh(n=2, count=150):
    rim = grid_points((np.linspace(-1, 1, 5),) * n)
    inner = np.random.default_rng(1).uniform(-0.95, 0.95, (count, n)).round(3)
    return delaunay(np.vstack([rim, inner]))


def affine(x, u):
    return 0.1 * x[..., ::-1] + u[..., :1] * np.array([1.5, 0.5, 0.2])[: x.shape[-1]]


def curved(x, u):
    """Its second derivatives are constant, so it attains `CURVED_HESSIAN`."""
    x1, x2, u = x[..., 0], x[..., 1], u[..., 0]
    return np.stack([0.2 * x1**2 + 1.2 * u - 0.3 * u**2, -0.2 * x2**2 + 0.5 * u + 0.1 * x1 * u], -1)


def kinked(x, u):
    """Its slopes switch between the ends of `KINKED_JACOBIAN`, between the samples."""
    bend = 0.3 * (abs(u[..., 0] - 0.5) - 0.5) - 0.1 * abs(x[..., 0] - 0.4)
    return np.stack([1.2 * u[..., 0] - bend, 0.1 * abs(x[..., 1] + 0.6)], -1)


def steered(x, u):
    return 0.1 * x + 1.5 * u


def flat_hessian(n, m=1):
    return {"hessian": np.zeros((n, n + m, n + m)).tolist()} | JOINT


CURVED_HESSIAN = {
    "hessian": [[[0.4, 0, 0], [0, 0, 0], [0, 0, 0.6]], [[0, 0, 0.1], [0, 0.4, 0], [0.1, 0, 0]]]
} | JOINT
KINKED_JACOBIAN = {
    "jacobian": {"lower": [[-0.1, 0, 0.9], [0, -0.1, 0]], "upper": [[0.1, 0, 1.5], [0, 0.1, 0]]}
} | JOINT
AFFINE_JACOBIAN = {"jacobian": dict.fromkeys(("lower", "upper"), ((0, 0.1, 1.5), (0.1, 0, 0.5)))}
IN_STATE = {"lipschitz": 0.11}


def _noisy():
    """Every sample is off by nearly all of `noise`."""
    return reach_fields(lambda x, u: affine(x, u) - 0.0199, [flat_hessian(2)], noise=[0.02, 0.02])


def _tilted():
    """Two close inputs whose samples are off in opposite ways, which misleads an extrapolation."""
    return reach_fields(
        lambda x, u: affine(x, u) + 0.0099 * (1 - 8 * u),
        [flat_hessian(2)],
        inputs=[(0.0,), (0.25,)],
        noise=[0.01, 0.01],
    )


def _derived():
    """Each successor comes from one sample with another input, which leaves a wide error."""
    fields = reach_fields(kinked, [KINKED_JACOBIAN])
    pairs = [(v, k) for v, k, _ in fields["transitions"]]
    x = np.array([fields["vertices"][v] for v, _ in pairs])
    u = np.array([fields["inputs"][k] for _, k in pairs]) * 0.8 + 0.1
    return fields | {
        "transitions": [],
        "samples": list(zip(x.tolist(), u.tolist(), kinked(x, u).tolist())),
        "derived": [[v, k, 0, [row]] for row, (v, k) in enumerate(pairs)],
    }


def _holed():
    """The mesh has a hole, and W < 0 along it."""
    fields = reach_fields(affine, [flat_hessian(2)], W=lambda x: -np.ones(len(x)))
    centres = np.array(fields["vertices"])[fields["simplices"]].mean(axis=1)
    hole = (abs(centres[:, 0] - 0.55) < 0.05) & (centres[:, 1] > 0) & (centres[:, 1] < 0.3)
    kept = np.array(fields["simplices"])[~hole].tolist()
    return fields | {"simplices": kept, "policy": fields["policy"][: len(kept)]}


def _blended():
    """Under theorem1, with a policy that differs from vertex to vertex."""
    fields = case("valid-controlled")
    x, inputs = np.array(fields["vertices"], dtype=float), np.array([[-0.1], [0.0], [0.1]])
    images = [gentle(x, np.tile(u, (len(x), 1))).tolist() for u in inputs]
    return fields | {
        "inputs": inputs.tolist(),
        "transitions": [[v, k, y] for k, rows in enumerate(images) for v, y in enumerate(rows)],
        "policy": [[v % 3 for v in simplex] for simplex in fields["simplices"]],
        "lipschitz_in": "state_and_input",
        "c": [0.74] * len(fields["c"]),
        "noise": 1e-14,
    }


def gentle(x, u):
    return 0.1 * x + 0.1 * u


def swerving(x, u):
    """Its second derivatives are constant, so it attains `SWERVING_HESSIAN`."""
    return steered(x, u) + 0.2 * u[..., ::-1] ** 2


SWERVING_HESSIAN = {"hessian": [np.diag(row).tolist() for row in 0.4 * np.eye(4)[[3, 2]]]} | JOINT
_PLANE = [(a, b) for a in (-1.0, 0.0, 1.0) for b in (-1.0, 0.0, 1.0)]
_MANY = [(k / 10,) for k in range(-10, 11)]
_RECIPES = {
    "affine": (affine, lambda: reach_fields(affine, [flat_hessian(2)])),
    "affine-jacobian": (affine, lambda: reach_fields(affine, [IN_STATE, AFFINE_JACOBIAN | JOINT])),
    "listed-only": (affine, lambda: reach_fields(affine, [IN_STATE], inputs=_MANY)),
    "lipschitz": (
        affine,
        lambda: reach_fields(affine, [IN_STATE, {"lipschitz": 1.6} | JOINT], inputs=_MANY),
    ),
    "curved": (curved, lambda: reach_fields(curved, [CURVED_HESSIAN])),
    "extrapolated": (
        curved,
        lambda: reach_fields(curved, [CURVED_HESSIAN], inputs=[(0.0,), (0.25,)], noise=1e-3),
    ),
    "kinked": (kinked, lambda: reach_fields(kinked, [KINKED_JACOBIAN])),
    "noisy": (affine, _noisy),
    "tilted": (affine, _tilted),
    "ball": (affine, lambda: reach_fields(affine, [flat_hessian(2)], disturbance=0.1)),
    "box": (affine, lambda: reach_fields(affine, [flat_hessian(2)], disturbance=[0.1, 0.05])),
    "derived": (kinked, _derived),
    "scattered": (curved, lambda: reach_fields(curved, [CURVED_HESSIAN], scattered_mesh())),
    "holed": (affine, _holed),
    "line": (affine, lambda: reach_fields(affine, [flat_hessian(1)], kuhn([UNEVEN]))),
    "solid": (affine, lambda: reach_fields(affine, [flat_hessian(3)], kuhn([UNEVEN[::2]] * 3))),
    "two-inputs": (steered, lambda: reach_fields(steered, [flat_hessian(2, 2)], inputs=_PLANE)),
    "two-curved": (swerving, lambda: reach_fields(swerving, [SWERVING_HESSIAN], inputs=_PLANE)),
    "blended": (gentle, _blended),
}
NAMES = list(_RECIPES)


@cache
def plant(name):
    step, fields = _RECIPES[name]
    return Plant(step, SafeSet(certify(fields())))


def states_in(safe_set, count, seed=0):
    n = mesh_view(safe_set.certificate).mesh.dimension
    x = np.random.default_rng(seed).uniform(-1, 1, (10 * count, n))
    return x[safe_set.contains(x)][:count]


def awkward_states(certificate, count=300):
    """Random states, the vertices, points on edges, and zeros of W with their neighbours."""
    view = mesh_view(certificate)
    mesh, W, rng = view.mesh, view.W, np.random.default_rng(0)
    start, end = mesh.simplices[rng.permutation(len(mesh.simplices))[:count], :2].T
    middles = (mesh.vertices[start] + mesh.vertices[end]) / 2
    start, end = (ends[W[start] * W[end] < 0] for ends in (start, end))
    share = (W[start] / (W[start] - W[end]))[:, None]
    zeros = mesh.vertices[start] * (1 - share) + mesh.vertices[end] * share
    special = np.vstack([mesh.vertices[:count], middles, zeros])
    beside = [np.nextafter(special, way) for way in (-np.inf, np.inf)]
    return np.vstack([rng.uniform(-1.1, 1.1, (count, mesh.dimension)), special, *beside])
