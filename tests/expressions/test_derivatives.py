import subprocess
import sys

import numpy as np
import pytest

from certcbf import InputError, load_problem, make_problem
from certcbf.geometry import Box


def scalar(text, lower=-1, upper=1, **more):
    return make_problem(state_lower=lower, state_upper=upper, model=[text], **more)


def value(problem, kind):
    (bound,) = problem.derive_bounds(kind)
    assert (bound.kind, bound.joint, bound.region) == (kind, False, None)
    return bound.value


def test_constant_derivatives_are_exact():
    problem = load_problem("double-integrator")
    assert value(problem, "jacobian").tolist() == [[[1, 0.1], [0, 1]]] * 2
    assert not value(problem, "hessian").any()
    assert value(load_problem("linear"), "lipschitz") == 0.5837
    assert value(scalar("x/3"), "jacobian").ravel().tolist() == [
        0.333333333333333,
        0.333333333333334,
    ]


@pytest.mark.parametrize(
    ("text", "least", "most"),
    [
        ("x**3 - x", -1, 2),
        ("sin(7*x)", -7, 7),
        ("x*exp(-x**2)", -np.exp(-1), 1),
        ("x/(1 + x**2)", 0, 1),
        ("tanh(500*x)", 0, 500),
        ("abs(x)", -1, 1),
        ("x*abs(x)", 0, 2),
        ("min(max(3*x, -1), 1) + x", 1, 4),
        ("2**x", np.log(2) / 2, 2 * np.log(2)),
        ("x*u", -2, 3),
        ("x*sin(u)", -1, 1),
    ],
)
def test_bounds_are_true_and_tight(text, least, most):
    problem = scalar(text, input_lower=-2, input_upper=3)
    lower, upper = value(problem, "jacobian").ravel()
    room = 0.02 * (most - least)
    assert least - room <= lower <= least
    assert most <= upper <= most + room
    assert 1 <= value(problem, "lipschitz") / max(-least, most) <= 1.02


def test_joint_bounds_speak_of_the_input_too():
    problem = scalar("x*u + u**2", input_lower=0, input_upper=1)
    (bound,) = problem.derive_bounds("hessian", joint=True)
    assert (bound.joint, bound.value.tolist()) == (True, [[[0, 1], [1, 2]]])
    assert not scalar("x*u", input_values=[1]).derive_bounds("hessian", joint=True)[0].joint


def test_a_finite_input_set_is_not_taken_for_its_hull():
    assert value(scalar("x*(1.5 - u**2)", input_values=[-1, 1]), "lipschitz") < 0.51


def test_regions_get_their_own_bounds_in_any_units():
    for unit in (1, 1000):
        edges = np.linspace(0, 1.5, 301) * unit
        regions = [Box(edges[k : k + 1], edges[k + 1 : k + 2]) for k in range(300)]
        bounds = scalar(f"{unit}*sin(x/{unit})", 0, edges[-1]).derive_bounds(
            "hessian", regions=regions
        )
        ratios = np.ravel([bound.value for bound in bounds]) * unit / np.sin(edges[1:] / unit)
        assert 1 <= ratios.min() <= ratios.max() < 1.02
        assert [bound.region for bound in bounds] == regions


def test_a_hessian_needs_a_model_that_is_smooth_in_the_state():
    with pytest.raises(InputError, match="abs has a kink"):
        scalar("abs(x)").derive_bounds("hessian")
    assert value(scalar("x**2 + min(u, 0)", input_lower=-1, input_upper=1), "hessian") == 2


@pytest.mark.parametrize(
    ("text", "lower", "upper"),
    [
        ("sqrt(x)", 0, 1),
        ("log(x)", -2, -1),
        ("1/(x - 0.3)", 0, 1),
        ("tan(x)", 0, 2),
        ("x/x", -1, 1),
    ],
)
@pytest.mark.parametrize("kind", ["lipschitz", "jacobian", "hessian"])
def test_there_is_no_bound_across_a_singularity(text, lower, upper, kind):
    with pytest.raises(InputError, match="undefined or unbounded near x = "):
        scalar(text, lower, upper).derive_bounds(kind)


def test_a_function_has_no_derived_bounds():
    with pytest.raises(InputError, match="only from `next`"):
        make_problem(state_lower=0, state_upper=1, model=np.sin).derive_bounds("hessian")


def test_deriving_imports_nothing_heavy():
    code = (
        "import sys, certcbf\n"
        "certcbf.load_problem('pendulum').derive_bounds('hessian')\n"
        "sys.exit(bool({'sympy', 'scipy', 'flint'} & set(sys.modules)))"
    )
    assert subprocess.run([sys.executable, "-c", code]).returncode == 0
