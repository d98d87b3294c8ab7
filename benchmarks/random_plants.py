"""Random linear plants with two states, against polytope iteration.

`python benchmarks/random_plants.py COUNT [FIRST_SEED]` prints a line for each plant to stderr, and
a summary as JSON. `--show SEED` prints one plant's problem file.
"""

import json
import sys
import tempfile
import time
from dataclasses import dataclass
from itertools import count, islice, product
from pathlib import Path

import numpy as np
from scipy.optimize import linprog
from scipy.spatial import ConvexHull, HalfspaceIntersection

import certcbf

_LEAST_SHARE = 0.005
_SPARE_DISTURBANCE = 1.15
_WALLS = np.array([[1.0, 0, -1], [-1, 0, -1], [0, 1, -1], [0, -1, -1]])


@dataclass(frozen=True)
class Plant:
    """`z+ = A z + B u + c + d` on the square `|z| <= 1`, where the state is `unit (z + middle)`."""

    A: np.ndarray
    B: np.ndarray
    c: np.ndarray
    disturbance: np.ndarray
    unit: np.ndarray
    middle: np.ndarray

    def text(self):
        inputs = ["u", "v"][: self.B.shape[1]]
        terms = [f"({x}/{s:g} - ({o:g}))" for x, s, o in zip("ab", self.unit, self.middle)] + inputs
        rows = [
            f"{s:g}*({o + c:.9g} + {' + '.join(f'({k:.9g})*{t}' for k, t in zip(row, terms))})"
            for s, o, c, row in zip(self.unit, self.middle, self.c, np.hstack([self.A, self.B]))
        ]
        lower, upper = (_short(self.unit * (self.middle + side)).tolist() for side in (-1, 1))
        return (
            f'[state]\nnames = ["a", "b"]\nlower = {lower}\nupper = {upper}\n'
            f"[input]\nnames = {json.dumps(inputs)}\n"
            f"lower = {[-1] * len(inputs)}\nupper = {[1] * len(inputs)}\n"
            f"[model]\nnext = {json.dumps(rows)}\n"
            f"[bounds]\ndisturbance = {_short(self.unit * self.disturbance).tolist()}\n"
        )


def draw(seed):
    rng = np.random.default_rng(seed)

    def spread(low, high):
        return np.exp(rng.uniform(np.log(low), np.log(high)))

    pace = spread(0.02, 6)
    change, B = rng.normal(size=(2, 2)), rng.normal(size=(2, rng.choice([1, 1, 2])))
    A = np.eye(2) + pace * change / np.linalg.norm(change, 2)
    B *= pace * spread(0.05, 30) / np.linalg.norm(B, 2)
    # An input that is too weak to matter would otherwise nearly always lose to the disturbance.
    reach = min(pace, np.linalg.norm(B, 2), 1)
    disturbance = np.full(2, reach * spread(0.002, 0.2) * (rng.random() < 0.7))
    c = (np.eye(2) - A) @ rng.uniform(-0.5, 0.5, 2) * (rng.random() < 0.5)
    unit, middle = 10.0 ** rng.integers(-3, 4, 2), rng.integers(-3, 4, 2).astype(float)
    return Plant(*map(_short, (A, B, c, disturbance)), unit, middle)


def largest_area(plant, disturbance=1.0):
    """From above, until a step changes it by a ten-millionth; 0 if it is a sliver or empty."""
    pushes = np.array(list(product((-1, 1), repeat=plant.B.shape[1]))) @ plant.B.T + plant.c
    faces, area = _WALLS, np.inf
    while (corners := _corners(faces)) is not None:
        hull = ConvexHull(corners)
        if hull.volume < 0.4 * _LEAST_SHARE:
            break
        if area - (area := hull.volume) < 1e-7 * area:
            return area * plant.unit.prod()
        faces = hull.equations
        faces[:, 2] += np.abs(faces[:, :2]) @ plant.disturbance * disturbance
        if (corners := _corners(faces)) is None:
            break
        faces = ConvexHull((corners[:, None] - pushes).reshape(-1, 2)).equations
        faces = np.vstack([_WALLS, np.column_stack([faces[:, :2] @ plant.A, faces[:, 2]])])
    return 0.0


def solvable(first=0):
    """Seeds, plants and areas, where the largest set is no sliver and has room to spare."""
    for seed in count(first):
        plant = draw(seed)
        area = largest_area(plant)
        if area >= _LEAST_SHARE * 4 * plant.unit.prod() and (
            not plant.disturbance.any() or largest_area(plant, _SPARE_DISTURBANCE)
        ):
            yield seed, plant, area


def learned_area(plant):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "random.toml")
        path.write_text(plant.text())
        try:
            return certcbf.learn(path).volume
        except certcbf.NoSafeSetError:
            return 0.0


def _corners(faces):
    lengths = np.linalg.norm(faces[:, :2], axis=1)
    faces = faces / lengths[:, None]
    rows = np.column_stack([faces[:, :2], np.ones(len(faces))])
    ball = linprog([0, 0, -1], rows, -faces[:, 2], bounds=(None, None)).x
    if ball[2] < 1e-6:
        return None
    corners = HalfspaceIntersection(faces, ball[:2]).intersections
    return corners[np.unique(corners.round(9), axis=0, return_index=True)[1]]


def _short(values):
    return np.vectorize(lambda value: float(f"{value:.6g}"))(values)


def main(number, first=0):
    shares, times = [], []
    for seed, plant, area in islice(solvable(first), number):
        start = time.perf_counter()
        shares.append(learned_area(plant) / area)
        times.append(time.perf_counter() - start)
        print(f"seed {seed}: {shares[-1]:.1%} in {times[-1]:.1f} s", file=sys.stderr)
    print(json.dumps({"shares": shares, "seconds": times}))


if __name__ == "__main__":
    if sys.argv[1] == "--show":
        print(draw(int(sys.argv[2])).text(), end="")
    else:
        main(*map(int, sys.argv[1:]))
