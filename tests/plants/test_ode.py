"""Figures whose true values are known, and models that have none."""

import pickle
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from certcbf import InputError, load_problem, make_problem
from certcbf.geometry import Box
from certcbf.plants.field import Field
from certcbf.plants.integration.ends import enclose_ends
from certcbf.plants.integration.kernel import make_kernel
from plants.reference import points_in, problem, whole_cell


def one_cell(made):
    return tuple(end[None] for end in whole_cell(made))


@pytest.mark.parametrize(
    "A", [[[0, 60.0], [-60, -0.1]], [[0, 1], [0, -1e6]], [[-3, 1e4], [1e-4, 2]], [[0.0, 0], [0, 0]]]
)
def test_the_matrix_exponential_and_its_integrals_are_enclosed(A):
    kernel = make_kernel(np.array(A, dtype=float), 4)
    with mpmath.workdps(40):

        def at(t):
            """The exponential, and its integral from 0."""
            whole = mpmath.expm(
                mpmath.matrix(np.block([[np.array(A), np.eye(2)], [np.zeros((2, 4))]])) * t
            )
            return np.hsplit(np.array(whole.tolist())[:2], 2)

        def holds(ball, value):
            return (abs(value - ball.mid) <= ball.rad).all()

        for k in range(4):
            (power, before), (_, after) = at(k / 4), at(k / 4 + 0.25)
            assert holds(kernel.powers[k], power) and holds(kernel.pushes[k], after - before)
            assert (abs(after - before) <= kernel.spreads[k]).all()
            for share in (1e-6, 0.1, 0.21):
                power, between = at(k / 4 + share)
                assert holds(kernel.ranges[k], power) and holds(
                    kernel.partials[k], between - before
                )
    assert (kernel.powers.rad <= 1e-7 * (1 + abs(kernel.powers.mid))).all()


def test_an_error_is_a_bound_before_any_room_is_added():
    # x' = x^2 - u^2 has the solution -u tanh(u t - atanh(x/u)).
    z = points_in(np.array([-0.9, 1]), np.array([0.9, 2]), 200)
    ends, errors, _ = enclose_ends(Field(problem(["x**2 - u**2"], 1).plant.trees, 2), z)
    with mpmath.workdps(40):
        for (x, u), (end,), (error,) in zip(z.tolist(), ends, errors):
            x, u = mpmath.mpf(repr(x)), mpmath.mpf(repr(u))
            assert abs(end + u * mpmath.tanh(u - mpmath.atanh(x / u))) <= error < 1e-5


def test_a_whole_turn_in_one_period_has_a_large_sag():
    made = problem(["y", "-x - 0.01*y"], "2*pi")
    ends, _ = made.plant.enclose(np.array([[1.0, 0]]), np.zeros((1, 1)))
    assert np.abs(ends - [1, 0]).max() < 0.04
    assert (made.plant.sag(*one_cell(made)) > 2).all()


def test_a_sag_and_an_error_are_tight_and_follow_the_input():
    plant = problem(["y", "u/m"], 0.1, m=[0.8, 1.2]).plant
    lower, upper = np.array([[-1, -1, 1.0], [-1, -1, 0]]), np.array([[1, 1, 1.0], [1, 1, 0]])
    sag, box = plant.sag(lower, upper), plant.range_errors(lower, upper).box
    assert 0.1**2 / 8 / 0.8 < sag[0, 0] < 1.1 * 0.1**2 / 8 / 0.8
    assert 0.1 * 0.25 < box[0, 1] < 1.1 * 0.1 * 0.25
    assert sag[1].max() < 1e-8 and box[1].max() < 1e-8


@pytest.mark.parametrize("period", [None, 1])
def test_a_parameter_that_moves_two_states_together_gets_a_generator(period):
    made = problem(["w", "-2*w"], period, w=[-1, 1])
    errors = made.plant.range_errors(*one_cell(made))
    assert np.allclose(errors.generators, [[[1, -2]]], rtol=0.01) and (errors.box < 0.13).all()


def test_a_lag_is_fast_and_hardly_overshoots():
    made = problem(["y", "1e5*(u - y)"], 0.05)
    ((slow, fast),) = made.plant.overshoot(*one_cell(made))
    assert slow == np.inf and fast < 1e-6
    z = points_in(*whole_cell(made), 50)
    ends, errors = made.plant.enclose(z[:, :2], z[:, 2:])
    assert (np.abs(ends[:, 1] - z[:, 2]) <= errors[:, 1]).all() and errors.max() < 1e-5


@pytest.mark.parametrize("period", [None, 0.05])
@pytest.mark.parametrize("kind", ["lipschitz", "jacobian", "hessian"])
def test_no_derivative_is_bounded_across_a_jump(period, kind):
    made = problem(["y", "u - sign(y)"], period)
    regions = [Box(np.array([-1, low]), np.array([1, low + 0.5])) for low in (-1, -0.25, 0.5)]
    assert [b.region for b in made.derive_bounds(kind, regions=regions)] == regions[::2]
    for asked in (None, regions[1:2]):
        with pytest.raises(InputError, match=r"undefined or unbounded near x = .*, y = "):
            made.derive_bounds(kind, regions=asked)


def test_a_path_that_reaches_a_jump_has_no_bound_though_its_region_misses_it():
    with pytest.raises(InputError, match="no jacobian bound"):
        region = Box(np.array([0.05]), np.array([1.0]))
        problem(["u - 2*sign(x)"], 0.05).derive_bounds("jacobian", regions=[region])


@pytest.mark.parametrize("period", [None, 0.05])
def test_a_jump_in_the_input_bars_only_a_bound_in_the_input(period):
    made = problem(["sign(u) - x"], period)
    assert not made.plant.jumps and made.derive_bounds("hessian")[0].value.max() < 1e-8
    with pytest.raises(InputError, match="no jacobian bound"):
        made.derive_bounds("jacobian", joint=True)


def test_the_cut_of_an_angle_is_a_jump():
    made = problem(["atan2(y, x)", "y"])
    left, right = (Box(np.array([low, -1]), np.array([low + 0.5, 1])) for low in (-1, 0.5))
    assert [b.region for b in made.derive_bounds("jacobian", regions=[left, right])] == [right]


def test_friction_costs_an_envelope_its_own_size():
    made = problem(["x + 0.05*y", "y + 0.05*(u - 0.4*sign(y))"])
    (envelope,) = made.plant.envelopes(*one_cell(made))
    assert envelope.A.tolist() == [[1, 0.05, 0], [0, 1, 0.05]] and 0.02 < envelope.e[1] < 0.0215


@pytest.mark.parametrize("slope", ["20*x**2", "log(x + 1.01) - 5"])
def test_a_path_that_cannot_be_followed_is_named(slope):
    made = problem([slope], 0.1)
    for ask in (lambda: made.derive_bounds("hessian"), lambda: made.plant.sag(*one_cell(made))):
        with pytest.raises(InputError, match=r"the path from x = .* blows up") as caught:
            ask()
    lost = np.array([[float(str(caught.value).split("x = ")[1].split(",")[0])], [0.1]])
    assert np.isnan(made.plant.enclose(lost, 0 * lost)[1][:, 0]).tolist() == [True, False]
    assert np.isnan(made.plant.step(lost, 0 * lost)[:, 0]).tolist() == [True, False]


def test_an_expansion_is_tight_and_names_only_variables_that_matter():
    made = load_problem("cart-pole")
    lower, upper = whole_cell(made)
    step = made.plant.expansion(lower, upper, 0 * lower).step
    z = points_in(lower, upper, 4000)
    worst = np.abs(made.plant.step(z[:, :4], z[:, 4:]) - z @ step.A.T - step.c).max(axis=0)
    assert ((upper**step.exponents).prod(axis=1) @ step.magnitudes < 1.25 * worst).all()
    assert not step.exponents[:, :2].any() and step.e.max() < 1e-8


def test_mixed_inputs_cancel_exactly():
    made = make_problem(
        state_lower=[-1], state_upper=[1], input_lower=[-1, -1], input_upper=[1, 1],
        ode=["(u1 + u2)*sin(x)"], period=0.1,
    )  # fmt: skip
    half = Fraction(1, 2)
    mixed, x = made.plant.with_inputs([[half, half], [half, -half]]), np.array([[0.7]])
    assert np.allclose(
        mixed.step(x, np.array([[1, 0.5]])), made.plant.step(x, np.array([[0.75, 0.25]]))
    )
    lower, upper = whole_cell(made)
    assert not mixed.expansion(lower, upper, 0 * lower)[0].exponents[:, 2].any()


def test_a_step_holds_chosen_parameters_for_a_share_of_the_period():
    plant = pickle.loads(pickle.dumps(problem(["-k*x"], 2, k=[1, 3]).plant))
    ends = plant.step_with(np.ones((2, 1)), np.zeros((2, 1)), np.array([[1.0], [3]]), 0.25)
    assert np.allclose(ends[:, 0], np.exp([-0.5, -1.5]), rtol=1e-7, atol=0)
    assert len(pickle.dumps(plant)) < 2000


def test_a_chosen_period_follows_the_pace_of_the_plant():
    periods = [
        make_problem(state_lower=[-1], state_upper=[1], ode=[f"-{rate}*x"]).plant.period.lower
        for rate in (1, 1000)
    ]
    assert periods == [Fraction(1, 5), Fraction(1, 5000)]


def test_a_state_that_sticks_stays_where_it_is():
    plant = problem(["u - sign(x)"], 0.1).plant
    assert np.abs(plant.step(np.array([[0.0], [1e-9]]), np.array([[0.0], [1e-6]]))).max() < 2e-3
