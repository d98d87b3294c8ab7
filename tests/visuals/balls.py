"""Certificates whose pictures are known: a ball of radius 0.8 under a strongly contracting plant.

The plant is x+ = x/10 + u/20 in each state. The policy is u = 1 where x1 < 0 and u = -1 elsewhere,
and gamma is 0.25 where x1 < 0 and 0.5 elsewhere, but for 0 on simplices that miss the ball.
"""

import json
from pathlib import Path

import numpy as np

from certcbf import Certificate
from certcbf.mesh.build import kuhn

CASES = Path(__file__).parents[1] / "cases"
RADIUS = 0.8


def ball_fields(n=2, cells=16, **changes):
    mesh = kuhn([np.linspace(-1, 1, cells + 1).round(6)] * n)
    x, simplices = mesh.vertices, mesh.simplices
    W = (np.linalg.norm(x, axis=1) - RADIUS).round(6)
    right = x[simplices, 0].mean(axis=1) > 0
    live = (W[simplices] <= 0).any(axis=1)
    return {
        "format": "certcbf-certificate",
        "version": 1,
        "rule": "theorem1",
        "state_set": {"lower": [-1] * n, "upper": [1] * n},
        "input_set": {"lower": [-1], "upper": [1]},
        "vertices": x.tolist(),
        "simplices": simplices.tolist(),
        "inputs": [[1], [-1]],
        "transitions": [
            [v, k, y]
            for k, u in enumerate((1, -1))
            for v, y in enumerate((x / 10 + u / 20).round(7).tolist())
        ],
        "policy": [[k] * (n + 1) for k in right.astype(int).tolist()],
        "W": W.tolist(),
        "gamma": (live * np.where(right, 0.5, 0.25)).tolist(),
        "c": [round(2.01 * n**0.5 / cells, 6)] * len(simplices),
        "b": n**0.5 + 0.01,
        "L": 0.1,
        "lipschitz_in": "state",
        "epsilon": 0.01,
        "rho": 1,
    } | changes


def as_certificate(fields):
    return Certificate.from_bytes(json.dumps(fields).encode())


def ball(n=2, cells=16, **changes):
    return as_certificate(ball_fields(n, cells, **changes))


def saved(path, fields):
    path.write_text(json.dumps(fields))
    return str(path)


def with_bad_simplex(fields, point):
    """`fields` with a negative gamma on the simplex nearest to `point`, and its corners."""
    corners = np.array(fields["vertices"])[fields["simplices"]]
    nearest = int(np.linalg.norm(corners.mean(axis=1) - point, axis=1).argmin())
    gamma = list(fields["gamma"])
    gamma[nearest] = -1
    return fields | {"gamma": gamma}, corners[nearest]
