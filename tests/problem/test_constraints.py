from fractions import Fraction
from itertools import product

import mpmath
import numpy as np
import pytest

from certcbf import InputError, make_problem
from certcbf.geometry import Box, FiniteSet
from certcbf.mesh.grid import axis, input_grid

POINTS = list(product([Fraction(k, 4) for k in range(-8, 9)], repeat=2))


def problem(**constraints):
    return make_problem(
        state_lower=[-2, -2],
        state_upper=[2, 2],
        state_names=["x", "y"],
        model=["x", "y"],
        **constraints,
    )


def holds(f, point):
    z = np.array(point)
    return z @ np.array(f.quadratic) @ z + np.array(f.linear) @ z + f.constant <= 0


def allowed(made, point):
    hit = any(all(holds(f, point) for f in sides) for sides in made.avoid)
    return all(holds(f, point) for f in made.keep) and not hit


SETS = [
    ("x >= 2*y - 1/4", lambda x, y: x >= 2 * y - 0.25),
    ("-1 <= x <= 0.5 and y >= 0", lambda x, y: -1 <= x <= 0.5 and y >= 0),
    (["x <= 1", "y ≥ x"], lambda x, y: x <= 1 and y >= x),
    ("(x - 1)^2 + y^2 <= 1", lambda x, y: (x - 1) ** 2 + y**2 <= 1),
    ("((x + y)/2)**2 + x*y <= 1", lambda x, y: ((x + y) / 2) ** 2 + x * y <= 1),
    ("sqrt(x**2 + y**2) <= 1.25", lambda x, y: x * x + y * y <= 1.25**2),
    ("sqrt(x**2 + y**2) >= 1.25", lambda x, y: x * x + y * y >= 1.25**2),
    ("abs(x - 1) + 2*abs(y) <= 1", lambda x, y: abs(x - 1) + 2 * abs(y) <= 1),
    ("min(x, y) >= -1 and max(x, abs(y)) <= 1", lambda x, y: max(abs(x), abs(y)) <= 1),
    ("-2*abs(x) >= -1", lambda x, y: abs(x) <= 0.5),
    ("x*cos(0.3) + y/sqrt(2) <= pi/4", lambda x, y: x * np.cos(0.3) + y / 2**0.5 <= np.pi / 4),
]


@pytest.mark.parametrize(("text", "inside"), SETS, ids=range(len(SETS)))
def test_a_set_is_kept_or_avoided_exactly(text, inside):
    kept, avoided = problem(keep=[text]), problem(avoid=[text])
    for point in POINTS:
        assert allowed(kept, point) == inside(*point) != allowed(avoided, point)


def test_a_strict_keep_leaves_out_its_edge():
    made = problem(keep=["abs(x) < 1"])
    assert all(allowed(made, (x, y)) == (abs(x) < 1) for x, y in POINTS)


def test_an_irrational_limit_moves_to_the_safe_side():
    kept, (avoided,) = problem(keep=["x <= pi/4"]).keep[0], problem(avoid=["x <= pi/4"]).avoid[0]
    with mpmath.workdps(40):
        limit = Fraction(str(mpmath.pi / 4))
    assert limit - Fraction(1, 10**11) < -kept.constant < limit < -avoided.constant


@pytest.mark.parametrize(
    "text",
    [
        *("x**3 <= 1", "x*x*y <= 1", "sin(x) <= 0", "1/x <= 1", "abs(x) >= 1", "abs(x)*y <= 1"),
        *("x <= log(0)", "x == 1", "x", "x <= 1 or y <= 1", "w <= 1", [], 3),
    ],
)
def test_other_constraints_are_refused(text):
    with pytest.raises(InputError, match="keep, entry 1"):
        problem(keep=[text])


def test_an_axis_has_short_decimals_and_exact_ends():
    assert axis(-0.3, 0.3, 6).tolist() == [-0.3, -0.2, -0.1, 0, 0.1, 0.2, 0.3]
    assert axis(0, np.pi, 3).tolist() == [0, 1.047198, 2.094395, np.pi]
    with pytest.raises(InputError, match="too coarse"):
        axis(1e16, 1e16 + 2, 10)


def test_input_grids():
    box = Box(np.array([0.0, -1, 2]), np.array([1.0, 3, 2]))
    assert input_grid(box, (2, 1, 5)).tolist() == [[0, 1, 2], [1, 1, 2]]
    assert input_grid(Box(np.empty(0), np.empty(0)), None).shape == (1, 0)
    assert input_grid(FiniteSet(np.eye(2)), None).tolist() == [[1, 0], [0, 1]]


@pytest.mark.parametrize("text", ["x >= -0.5\n-1 <= y <= 1", "\n π*x ≤ 1\r\n\r\n  + y <= 1\n"])
def test_two_lines_are_not_read_as_one_chain(text):
    with pytest.raises(InputError, match="Put each inequality in its own quotes"):
        problem(keep=text)


@pytest.mark.parametrize("text", ["x\n - y <= 1", "-1 <=\n x - y\n <= 1", "x <= 1 and\n-1 <= y"])
def test_one_constraint_may_span_lines(text):
    wrapped, flat = problem(keep=text), problem(keep=text.replace("\n", " "))
    assert all(allowed(wrapped, point) == allowed(flat, point) for point in POINTS)
