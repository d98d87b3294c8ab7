"""Logs of plants whose truth is known, and problem files for them."""

from pathlib import Path

import numpy as np

BOXES = """
[state]
names = ["angle", "rate"]
lower = [-1, -2]
upper = [1, 2]

[input]
names = ["torque"]
lower = [-3]
upper = [3]
"""


def cart(x, u):
    return x @ [[1, 0], [0.05, 0.98]] + u @ [[0, 0.05]] + [0, 0.002]


def pendulum(x, u):
    return x + 0.05 * np.column_stack([x[:, 1], 9.81 * np.sin(x[:, 0]) - 0.1 * x[:, 1] + u[:, 0]])


def record(step, runs=200, steps=6, noise=1e-4, control=None, size=(1, 2), seed=0):
    """Rows (run, time, angle, rate, torque) of short runs from scattered states."""
    random = np.random.default_rng(seed)
    x, rows = random.uniform(-1, 1, (runs, 2)) * size, []
    for k in range(steps):
        seen = x + noise * random.uniform(-1, 1, x.shape)
        u = random.uniform(-3, 3, (runs, 1)) if control is None else control(seen, random)[:, None]
        rows.append(np.column_stack([np.arange(runs), np.full(runs, 0.05 * k), seen, u]))
        x = step(x, u)
    return np.stack(rows, axis=1).reshape(-1, 5)


def save(rows, name="rig.csv"):
    np.savetxt(name, rows, delimiter=",", header="run,time,angle,rate,torque", comments="")


def pose(rows, more="", data="", boxes=BOXES):
    """Writes rig.csv, in which `rows[k]` is row k + 2, and returns the path of rig.toml."""
    save(rows)
    Path("rig.toml").write_text(f'{boxes}\n{more}\n[data]\nfile = "rig*.csv"\n{data}\n')
    return "rig.toml"
