"""The volume of an example's largest safe set: `python benchmarks/maximal.py EXAMPLE`.

These are floating-point figures for comparison. They share nothing with the learners.
"""

import json
import sys
from itertools import product

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

import certcbf
from certcbf.geometry import Box
from certcbf.mesh.grid import input_grid

_POINTS_PER_AXIS = 1500
_STEPS = 400


def maximal(problem):
    """The volume, and the method that gave it."""
    if (linear := _linear_form(problem)) is not None:
        return _polytope_iteration(problem, *linear), "polytope iteration"
    if not problem.input_names:
        return _simulation(problem), "simulation"
    return _lattice_simulation(problem), "lattice simulation"


def _linear_form(problem):
    """`A` and `B`, if the plant is linear and nothing but two boxes constrains it."""
    if problem.keep or problem.avoid or np.any(problem.disturbance):
        return None
    n, m = len(problem.state_names), len(problem.input_names)
    z = np.random.default_rng(0).uniform(-1, 1, (100, n + m))
    successors = problem.plant.step(z[:, :n], z[:, n:])
    matrix = np.linalg.lstsq(z, successors)[0].T
    exact = np.allclose(z @ matrix.T, successors, rtol=0, atol=1e-12)
    return (matrix[:, :n], matrix[:, n:]) if exact and isinstance(problem.input_set, Box) else None


def _polytope_iteration(problem, A, B):
    """Intersect the box with the states that some input takes into the last polytope."""
    corners = _corners(problem.state_set)
    pushes = _corners(problem.input_set) @ B.T
    walls, volume = _faces(corners), np.inf
    while volume - (volume := ConvexHull(corners, qhull_options="QJ").volume) > 1e-6:
        faces = _faces((corners[:, None] - pushes).reshape(-1, len(A)))
        faces = np.vstack([walls, np.column_stack([faces[:, :-1] @ A, faces[:, -1]])])
        rows = np.column_stack([faces[:, :-1], np.linalg.norm(faces[:, :-1], axis=1)])
        centre = linprog(-np.eye(len(A) + 1)[-1], rows, -faces[:, -1], bounds=(None, None)).x[:-1]
        corners = _distinct(HalfspaceIntersection(faces, centre, qhull_options="Q12").intersections)
    return volume


def _corners(box):
    return np.array(list(product(*zip(box.lower, box.upper))), dtype=float)


def _faces(points):
    return _distinct(ConvexHull(points, qhull_options="Q12").equations)


def _distinct(rows):
    return rows[np.unique(rows.round(8), axis=0, return_index=True)[1]]


def _simulation(problem):
    """The share of a fine lattice that is still allowed after many steps."""
    x, cell = _lattice(problem)
    for _ in range(_STEPS):
        x = problem.plant.step(x := x[_allowed(problem, x)], np.zeros((len(x), 0)))
    return len(x) * cell.prod()


def _lattice_simulation(problem):
    """Keep the lattice points that some input takes nearest to kept points, however disturbed."""
    x, cell = _lattice(problem)
    lower, shape = problem.state_set.lower, (_POINTS_PER_AXIS,) * len(cell)
    size = np.broadcast_to(problem.disturbance, cell.shape)
    pushes = np.unique(_corners(Box(-size, size)), axis=0)

    def nearest(points):
        places = np.ravel_multi_index(((points - lower) // cell).astype(int).T, shape, mode="clip")
        return np.where(_allowed(problem, points), places, len(x)).astype(np.int32)

    ends = [
        problem.plant.step(x, np.tile(u, (len(x), 1))) for u in input_grid(problem.input_set, None)
    ]
    targets = np.array([[nearest(y + push) for push in pushes] for y in ends])
    kept, count = np.r_[_allowed(problem, x), False], -1
    while count != (count := kept.sum()):
        kept[:-1] &= kept[targets].all(axis=1).any(axis=0)
    return count * cell.prod()


def _lattice(problem):
    box = problem.state_set
    cell = (box.upper - box.lower) / _POINTS_PER_AXIS
    places = np.indices((_POINTS_PER_AXIS,) * len(cell)).reshape(len(cell), -1).T
    return box.lower + (places + 0.5) * cell, cell


def _allowed(problem, x):
    def holds(f):
        Q, linear = np.array(f.quadratic, dtype=float), np.array(f.linear, dtype=float)
        return np.einsum("pa,pa->p", x @ Q + linear, x) + float(f.constant) <= 0

    box = problem.state_set
    tests = [*(x >= box.lower).T, *(x <= box.upper).T, *map(holds, problem.keep)]
    tests += [~np.all(list(map(holds, sides)), axis=0) for sides in problem.avoid]
    return np.all(tests, axis=0)


if __name__ == "__main__":
    print(json.dumps(maximal(certcbf.load_problem(sys.argv[1]))))
