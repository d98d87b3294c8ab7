import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from certcbf import InputError, learn, make_problem
from certcbf.cli import main
from certcbf.decimals import exact
from certcbf.expressions.parse import parse_expression
from certcbf.geometry import Side

SETS = """
[state]
names = ["x", "v"]
lower = [-1, -2]
upper = [1, 2]
[input]
lower = [-1]
upper = [1]
"""
ODE = SETS + '[model]\nperiod = 0.1\node = ["v", "u"]\n'
with mpmath.workdps(40):
    PI = Fraction(str(+mpmath.pi))


def just_below(a, b):
    a, b = (v if isinstance(v, Fraction) else exact(v) for v in (a, b))
    return 0 < b - a < 1e-11


def line(**given):
    return make_problem(**{"state_lower": [-1], "state_upper": [1], "model": ["x"]} | given)


def test_definitions_and_parameters_may_come_in_any_order(load):
    problem = load(
        SETS
        + """
        [model]
        period = "1/rate"
        ode = ["v", "push - M*x"]
        [model.define]
        push = "force/m"
        force = "u + gust"
        [parameters]
        gust = "2*wind"
        wind = ["-M/10", 0.2]
        M = "m + 1"
        m = 2
        rate = 15
        """
    )
    plant = pickle.loads(pickle.dumps(problem.plant))
    assert plant.continuous
    assert plant.names == ("x", "v", "u", "wind")
    assert plant.trees[1] is parse_expression("(u + 2*wind)/2 - 3*x", plant.names, "")
    assert (plant.ranges.lower.tolist(), plant.ranges.upper.tolist()) == ([-0.3], [0.2])
    assert plant.period.lower == plant.period.upper == Fraction(1, 15)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (ODE + "[model.define]\na = 'b'\nb = 'c + 1'\nc = 'a'", "itself: a -> b -> c -> a"),
        (ODE + "[parameters]\nk = '2*k'", r"\[parameters\] k depends on itself"),
        (ODE + "[model.define]\na = 'mas'\n[parameters]\nmass = 1", r"define\] a: 'mas'.*'mass'"),
        (ODE + "[parameters]\nx = 1", "x is already a state"),
        (ODE + "[parameters]\nk = 1\n[model.define]\nk = 2", "k is already"),
        (ODE + "[parameters]\nlambda = 1", "keyword"),
        (ODE + "[parameters]\nhalf-length = 1", "one word"),
        (ODE + "[parameters]\nk = 'x'", "depends on x, so it belongs in"),
        (ODE + "[parameters]\nk = 'log(0)'", "k must be a finite"),
        (ODE + "[parameters]\nk = true", "k must be a number"),
        (ODE + "[parameters]\nk = [2, 1]", "lower end above"),
        (ODE + "[parameters]\nk = [0,5, 1,5]", "a range"),
        (ODE + "[parameters]\nk = [1]", "a range"),
        (ODE + "[parameters]\nk = '0.9-1.1'", "a range or a difference"),
        (ODE + "[model.define]\nk = '0.9-1.1'", "a range or a difference"),
        (SETS + "[model]\nnext = { A = [[1, 0], [0, '0.9-1.1']], B = [0, 1] }", "a range or a"),
        (SETS + "[model]\nnext = ['x', 'clip(-1, 1, u)']", "has its limits first"),
        (SETS + "[model]\nnext = ['x', 'clip(u, pi, -pi)']", "lower limit above its upper"),
        (ODE + "[parameters]\nk = '1 +- 0.1'", "a range or a difference"),
        (ODE + "[parameters]\nk = [0, 'j']\nj = [1, 2]", "k must be a constant.* j"),
        (ODE + "[parameters]\nk = { gues = 1 }", "did you mean 'guess'"),
        (ODE + "[parameters]\nDisturbance = 0.1", r"used nowhere.*\[bounds\]"),
        (SETS + "[model]\n[model.define]\node = ['v', 'u']", r"used nowhere.*\[model\]"),
        (ODE + "[parameters]\nk = [1, 2]\n[bounds]\nnoise = 'k'", "noise must be a constant"),
        (ODE.replace("[1, 2]", "['k', 2]") + "[parameters]\nk = { guess = 1 }", "entry 1.* k"),
        (ODE.replace("[1, 2]", "['v', 2]"), "upper, entry 1 must be a constant"),
        (ODE.replace("period = 0.1", ""), "needs `period`"),
        (ODE.replace("0.1", "0"), "period must be positive"),
        (ODE.replace("0.1", "'sin(pi)'"), "period must be positive"),
        (ODE.replace("ode =", "next ="), "period is for an `ode`"),
        (ODE + "next = ['x', 'v']", "needs one of"),
        (SETS + "[parameters]\nk = [1, 2]\n[data]\nfile = 'a.csv'", "k is not fixed"),
        (ODE.replace("[input]", "periodic = ['y']\n[input]"), "periodic: 'y' is not a state"),
        (ODE.replace("[input]", "open = ['x.top']\n[input]"), "open: 'x.top' is not a state"),
        (ODE.replace("[input]", "open = 'x.lower'\nperiodic = 'x'\n[input]"), "both periodic and"),
    ],
    ids=lambda value: ascii(value[-20:]),
)
def test_a_slip_is_refused_with_its_place(text, message, load):
    with pytest.raises(InputError, match=f"p.toml.*{message}"):
        load(text)


def test_a_parameter_may_share_its_name_with_a_key_that_uses_it(load):
    problem = load(ODE.replace("0.1", "'period'") + "[parameters]\nperiod = 0.25")
    assert problem.plant.period.lower == Fraction(1, 4)


def test_an_autonomous_ode_needs_a_period_only_for_what_speaks_of_steps():
    assert line(model=None, ode=["-x"]).plant.continuous
    with pytest.raises(InputError, match="needs `period`"):
        line(model=None, ode=["-x"], disturbance=0.1)


def test_walls_and_inputs_round_inward_and_open_sides_outward():
    problem = make_problem(
        state_lower=["-pi", "-1/3", "1/8"],
        state_upper=["pi", "1/3", "0.1 + 0.2"],
        input_lower=["-pi", "1/3"],
        input_upper=["pi", "1/3"],
        open=["x2.upper", "x3"],
        model=lambda x, u: x,
    )
    states, inputs, third = problem.state_set, problem.input_set, Fraction(1, 3)
    for box in (states, inputs):
        assert just_below(-PI, box.lower[0])
        assert just_below(box.upper[0], PI)
    assert just_below(-third, states.lower[1])
    assert just_below(third, states.upper[1])
    assert (states.lower[2], states.upper[2]) == (0.125, 0.3)
    assert inputs.lower[1] == inputs.upper[1] == 1 / 3
    assert problem.open_sides == (Side(1, "upper"), Side(2, "lower"), Side(2, "upper"))


def test_bounds_round_to_weaker_ones_on_smaller_regions(load):
    problem = load(
        """
        state = { lower = -4, upper = 4 }
        parameters = { k = "pi" }
        model = { next = "x" }
        sampling = { cells = "2*5" }
        [bounds]
        Lipschitz = "k"
        jacobian = { lower = "-k", upper = [["k"]] }
        noise = "k"
        disturbance = ["k"]
        regions = [{ lower = "-k", upper = "k", hessian = "k" }]
        """
    )
    lipschitz, jacobian, hessian = problem.bounds
    lower, upper = jacobian.value.ravel()
    sizes = lipschitz.value, hessian.value.item(), -lower, upper, problem.noise
    assert all(just_below(PI, size) for size in (*sizes, *problem.disturbance))
    assert just_below(hessian.region.upper[0], PI)
    assert just_below(-PI, hessian.region.lower[0])
    assert problem.cells == (10,)


def test_a_range_rounds_outward_and_a_tiny_bound_is_not_lost():
    problem = line(model=["k*x"], parameters={"k": ("-pi", "pi")}, noise="1e-200*1e-200")
    assert just_below(problem.plant.ranges.lower[0], -PI)
    assert just_below(PI, problem.plant.ranges.upper[0])
    assert problem.noise > 0


@pytest.mark.parametrize(
    ("lower", "upper", "period"),
    [
        ("-pi", "pi", 2 * PI),
        (0, "2*pi", 2 * PI),
        (-np.pi, np.pi, 2 * PI),
        (0, 2 * np.pi, 2 * PI),
        (0, 6.283185, Fraction("6.283185")),
        ("-1/3", "2/3", 1),
        (0, 360, 360),
    ],
)
def test_a_periodic_side_holds_its_whole_period(lower, upper, period):
    problem = line(state_lower=[lower], state_upper=[upper], periodic=["x"], model=lambda x: x)
    (found,) = (periodic.period for periodic in problem.periodic)
    side = exact(problem.state_set.upper[0]) - exact(problem.state_set.lower[0])
    assert found.lower <= period <= found.upper <= side < period + Fraction(1, 10**11)


def test_a_state_named_like_a_side_keeps_its_meaning():
    problem = make_problem(
        state_names=["x", "x.upper"],
        state_lower=[0, 0],
        state_upper=[1, 1],
        open=["x.upper"],
        states=[[0, 0]],
        successors=[[0, 0]],
    )
    assert problem.open_sides == (Side(1, "lower"), Side(1, "upper"))


def test_nothing_is_proved_from_a_guess(load, tmp_path, capsys):
    problem = load(ODE.replace('"u"]', '"k*u"]') + "[parameters]\nk = { guess = '1/4' }")
    assert problem.guesses == {"k": 0.25}
    for use in (learn, lambda p: p.plant.step(np.zeros((1, 2)), np.zeros((1, 1)))):
        with pytest.raises(InputError, match=r"only a guess for k.*certcbf fit"):
            use(problem)
    for command in (["inspect"], ["suggest", "-o", str(tmp_path / "next.csv")]):
        assert main([*command, str(tmp_path / "p.toml")]) == 2
        assert "only a guess for k" in capsys.readouterr().err
