"""Tubes by hand for `x+ = 2x + u + d`, with `|u| <= 3/2`. Each set is [-1, 1]."""

import numpy as np

_NONE = [[], []]


def _fields(rows, update, lift, reach, invariance, disturbance):
    return {
        "format": "certcbf-certificate",
        "version": 2,
        "rule": "tube",
        "state_set": {"lower": [-2], "upper": [2]},
        "input_set": {"lower": [-1.5], "upper": [1.5]},
        "disturbance": [disturbance],
        "region": {"lower": [-2, -2], "upper": [2, 2]},
        "centre": [0, 0],
        "step": {"A": [[2, 1]], "c": [0], "e": [0]},
        "box": {"lower": [-1, -1.5], "upper": [1, 1.5]},
        "rows": rows,
        "radius": [[[], [], 2]] * 2,
        "update": [[[2], [update], 0]],
        "witness": {"box": {"lower": [-reach], "upper": [reach]}, "lift": [[[0], [lift], 0]]},
        "proofs": {
            "constraints": [_NONE] * 4,
            "region": [_NONE] * 4,
            "radius": [_NONE] * 4,
            "invariance": invariance,
        },
    }


def band_fields():
    """Any input with `|2x + u| <= 1/2` will do. The witness's inputs serve up to `|x| = 1/2`."""
    rows = [[[0, 1], [2, 1], -0.5], [[0, 1], [-2, -1], -0.5]]
    down, up, half_down, half_up = ([[k], [size]] for size in (1, 0.5) for k in (1, 0))
    steep_down, steep_up = ([[k], [1.5]] for k in (1, 0))
    invariance = [down, up, steep_up, steep_down, half_up, half_down]
    return _fields(rows, -1.5, -1, 0.5, invariance, 0.5)


def gain_fields():
    """Only `u = -4x/3` will do, which few floats meet exactly."""
    rows = [[[0, 1], ["4/3", 1], 0], [[0, 1], ["-4/3", -1], 0]]
    invariance = [[[1], [1]], [[0], [1]], [[0], ["4/3"]], [[1], ["4/3"]], _NONE, _NONE]
    return _fields(rows, "-4/3", "-4/3", 0.5, invariance, 0.25)


def step(x, u):
    return 2 * np.asarray(x) + u
