"""Valid certificates whose numbers are hard on floats. The plants here are exact."""

import json
from fractions import Fraction as F
from itertools import product

import numpy as np
import pytest

from certcbf import Certificate, InputError, SafeSet
from certcbf.export.c_source import c_source
from export.test_export import compiled, export, needs_compiler

# With W = 1, -1, -1, 1 the set is [-1, 1].
ENDS = [F(k, 10) for k in (-11, -9, 9, 11)]


def safe_set_of(vertices, simplices, W, **fields):
    fields = {
        "format": "certcbf-certificate",
        "version": 1,
        "rule": "reach",
        "state_set": {
            "lower": list(map(min, zip(*vertices))),
            "upper": list(map(max, zip(*vertices))),
        },
        "input_set": {"lower": [0], "upper": [0]},
        "inputs": [[0]],
        "vertices": vertices,
        "simplices": simplices,
        "W": W,
        "policy": [[0] * len(row) for row in simplices],
        "planes": [],
    } | fields
    text = json.dumps(fields, default=lambda number: f"{number.numerator}/{number.denominator}")
    return SafeSet(Certificate.from_bytes(text.encode()))


def line(states, W=(1, -1, -1, 1), **fields):
    simplices = [[k, k + 1] for k in range(len(states) - 1)]
    return safe_set_of([[x] for x in states], simplices, W, **fields)


def with_island(vertices, simplices, W, start, wall):
    """Adds a 3 by 3 grid from (start, start), whose middle cell is in the set."""
    cells = [len(vertices) + 4 * a + b for a, b in product(range(3), repeat=2)]
    nodes = list(product(range(4), repeat=2))
    return (
        vertices + [[start + a, start + b] for a, b in nodes],
        simplices + [[k, k + step, k + 5] for k in cells for step in (1, 4)],
        W + [wall if {0, 3} & set(node) else -1 for node in nodes],
    )


def affine(size):
    return [{"hessian": [[[0] * size] * size], "in": "state_and_input"}]


@pytest.mark.parametrize(("x0", "u0"), [(10**4, 10**7), (10**6, 10**7), (10**6, 10**9)])
def test_states_and_inputs_far_from_zero(x0, u0):
    def step(x, u):
        return x0 + (x - x0) / 2 + (u[0] - u0) + (u[1] - u0) / 3

    lower, upper = [u0 - F(7, 10), u0 - F(9, 10)], [u0 + F(13, 10), u0 + F(4, 10)]
    states, inputs = [x0 + x for x in ENDS], [(F(u0), F(u0)), *product(*zip(lower, upper))]
    safe_set = line(
        states,
        input_set={"lower": lower, "upper": upper},
        inputs=inputs,
        bounds=affine(3),
        transitions=[
            [v, k, [step(x, u)]] for v, x in enumerate(states) for k, u in enumerate(inputs)
        ],
    )
    random, ends = np.random.default_rng(0), []
    for x in x0 + random.uniform(-1, 1, 60):
        u = safe_set.filter(x, u0 + random.uniform(-1.5, 1.5, 2))
        ends.append(abs(step(F(x), list(map(F, u))) - x0))
    assert 0.99 < max(ends) <= 1


@pytest.mark.parametrize("digits", [8, 10, 14, 15])
@pytest.mark.parametrize("corner", [(3, 7), (1, 3), (7, 9)])
def test_successors_derived_from_samples_that_nearly_coincide(corner, digits):
    (x, u), h = (F(value, 10) for value in corner), F(1, 10**digits)
    safe_set = line(
        ENDS,
        input_set={"lower": [-1], "upper": [1]},
        inputs=[[0], [-1], [1]],
        bounds=affine(2),
        transitions=[[v, 0, [x / 2]] for v, x in enumerate(ENDS)],
        samples=[[[a], [b], [a / 2 + b]] for a, b in ((x, u), (x + h, u), (x, u + h))],
        derived=[[v, k, 0, [0, 1, 2]] for v in range(4) for k in (1, 2)],
    )
    for sign in (-1, 1):
        (chosen,) = safe_set.filter(0.9 * sign, sign)
        assert 0.99 < sign * F(chosen) + F(9, 20) <= 1


def test_a_thin_simplex_passes_no_input_that_is_listed_as_leaving():
    sliver = [[0, 0], [F(7, 10), F(3, 10)], [F(21, 100), F(9, 100) + F(1, 10**10)]]
    vertices, simplices, W = with_island(sliver, [[0, 1, 2]], [-1] * 3, 1000, 10**9)
    ends = [[1002 + F(sign, 10**5), 1001.5] for sign in (-1, 1)]
    safe_set = safe_set_of(
        vertices,
        simplices,
        W,
        input_set={"values": [[0], [1]]},
        inputs=[[0], [1]],
        bounds=[{"hessian": [[[0, 0], [0, 0]]] * 2}],
        transitions=[[v, k, ends[k]] for v in range(len(vertices)) for k in (0, 1)],
    )
    x = np.random.default_rng(0).dirichlet([3, 3, 3], 50) @ np.array(sliver, dtype=float)
    assert not safe_set.contains(np.array(ends[1], dtype=float))
    assert not safe_set.filter(x, [1]).any()


def test_a_simplex_that_is_flat_in_floats_is_not_exported():
    flat = [[0, 0], [4, 4], [1.5, F(3, 2) + F(1, 10**20)], [4, 0]]
    vertices, simplices, W = with_island(flat, [[0, 1, 2], [0, 1, 3]], [-1, -1, 1, -1], 10, 1)
    transitions = [[v, 0, [11.5, 11.5]] for v in range(len(vertices))]
    safe_set = safe_set_of(
        vertices, simplices, W, bounds=[{"lipschitz": 0}], transitions=transitions
    )
    with pytest.raises(InputError, match="simplex 0 is too thin"):
        c_source(safe_set.certificate, "set")


@needs_compiler
def test_a_huge_value_far_away_does_not_blur_the_rim_in_c(tmp_path):
    safe_set = line(
        [-3, -2, -1, 1, 2, 3],
        [1e13, 1, -1, -1, 1, 1],
        bounds=[{"lipschitz": 0}],
        transitions=[[v, 0, [0]] for v in range(6)],
    )
    library, u = compiled(export(safe_set.certificate, tmp_path / "set.c")), np.zeros(1)
    states = np.array([[1.2], [1.5], [1.9]])
    assert [library.certcbf_input(x.ctypes, u.ctypes) for x in states] == [1, 2, 0]


@pytest.mark.filterwarnings("error")
def test_an_input_set_beyond_floats_leaves_the_listed_inputs():
    safe_set = line(
        ENDS,
        input_set={"lower": [-(10**350)], "upper": [10**350]},
        inputs=[[0], [F(1, 4)]],
        bounds=affine(2),
        transitions=[[v, k, [x / 2 + F(k, 4)]] for v, x in enumerate(ENDS) for k in (0, 1)],
    )
    assert safe_set.filter(0, 0.3) == 0.25
