"""One valid certificate of each rule that has every optional field, and ways to edit them."""

import json
from functools import reduce
from operator import getitem

from checker.build import JOINT, box, controlled, encode, jacobian, kuhn, reach, theorem1

_PLANE = kuhn([-3, -1, 1, 3], [-1, 0, 1, 2]), lambda *x: -1, lambda *x: [0, 0.5]
_OPTIONAL = {
    "noise": 0.001,
    "disturbance": "1/30",
    "keep": [{"quadratic": [[1, 0], [0, 0.5]], "linear": [0, -1], "constant": -20}],
    "avoid": [[{"linear": [-1, 0], "constant": 4}, {"linear": [0, 1], "constant": 0}]],
    "estimated": True,
    "meta": {},
}
_REACH = {
    "noise": [0.001, 0],
    "bounds": [
        {"lipschitz": 0.125, "in": "state", "region": box([-3, -2], [3, 2])},
        jacobian([[0, 0, -1], [0, 0, 0]], [[0, 0.25, 1], [0, 0, 0]]) | JOINT,
        {"hessian": [[[0, 0], [0, 0]], [[0, 0], [0, 2]]]},
    ],
    "bound": [0] * 16 + [1, 2],
    "planes": [[0, 0.5, [0, 0]], [17, 0, [1, 0]]],
    "samples": [[[0, 0], [0], [0, 0.5]], [[-3, -1], [0], [0, 0.5]]],
    "derived": [[1, 1, 1, [0]], [0, 1, 1, [1]]],
}
FULL = {
    "theorem1": controlled(theorem1(*_PLANE, L=0.125, c=[2.5] * 18), [[0], [1]], **_OPTIONAL)
    | {"input_set": {"values": [[1], [0]]}},
    "reach": controlled(reach(*_PLANE), inputs=[[0]], **_OPTIONAL | _REACH)
    | {"inputs": [[0], [1]]},
}
_RADII = {"e": [0.001, 0.002], "E": [[0, 0, 0.003], [0, 0.004, 0]], "z0": [0, 1, 0.5]}
_ZONE = {
    "input_region": box([-0.5], [2]),
    "error": {"e": [0, 0.01, 0.5], "E": [[0, 0, 0], [0, 0, 0], [0, 0, 0.25]], "z0": [0, 0, 1]}
    | {"generators": [[0.01, -0.02]]},
    "sag": _RADII | {"fast": [1]},
}
_ENVELOPE = {"envelope": {"A": [[0, 0, 0.125], [0, 0, 0]], "c": [0, 0.5]} | _RADII}
FULL["reach 2"] = FULL["reach"] | {
    "version": 2,
    "period": 0.05,
    "periodic": [[1, 2.75, 3]],
    "open": [[0, "upper"]],
    "keep": [_OPTIONAL["keep"][0] | {"constant": -200}],
    "avoid": [[{"linear": [-1, 0], "constant": 4}]],
    "start": [{"quadratic": [[1, 0], [0, 1]], "linear": [0, 0], "constant": -0.25}],
    "keep_with_inputs": [{"linear": [0, 1, 2], "constant": -9}],
    "bounds": [bound | _ZONE for bound in (*_REACH["bounds"], _ENVELOPE)],
    "bound": [0] * 15 + [3, 1, 2],
}


def places(value, path=()):
    """The path of every field. Of a long list, only the last entry is visited."""
    if isinstance(value, list):
        keys = range(len(value))[-1 if len(value) > 4 else 0 :]
    else:
        keys = value if isinstance(value, dict) else []
    for key in keys:
        yield (*path, key)
        yield from places(value[key], (*path, key))


def at(document, path):
    return reduce(getitem, path, document)


def edited(document, path, value):
    """A copy as plain JSON values, with one field replaced."""
    copy = json.loads(encode(document))
    at(copy, path[:-1])[path[-1]] = value
    return copy


def spelled(path):
    return "".join(f"[{key}]" if isinstance(key, int) else f".{key}" for key in path)[1:]
