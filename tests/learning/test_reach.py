import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import linprog

from certcbf import NoSafeSetError, check, learn, make_problem
from certcbf.learning.reach.separation import multipliers
from certcbf.mesh.triangulation import grid_points
from learning.plants import on_a_line, recorded, turning


def pendulum(unit=1, step=0.05, **changes):
    """The angle is in radians times `unit`."""
    return make_problem(
        state_lower=[-unit, -2],
        state_upper=[unit, 2],
        input_lower=[-3],
        input_upper=[3],
        input_names=["u"],
        model=[f"x1 + {step}*{unit}*x2", f"x2 + {step}*(9.81*sin(x1/{unit}) - 0.1*x2 + u)"],
        input_counts=[3],
        **({"cells": [24, 24]} | changes),
    )


def slow(*row):
    return pytest.param(*row, marks=pytest.mark.slow)


@pytest.mark.parametrize(
    ("name", "derive", "target", "maximal"),
    [
        ("linear", False, 1.06, 1.1908),
        ("controlled", False, 1.27, 1.3215),
        ("linear", True, 1.16, 1.1908),
        ("controlled", True, 1.31, 1.3215),
        ("double-integrator", True, 3.64, 3.6675),
        slow("nonlinear", False, 3.52, 3.66),
        slow("nonlinear", True, 3.64, 3.66),
        slow("boost-converter", True, 0.1483, 0.15),
        slow("pendulum", True, 2.30, 2.56),
        slow("van-der-pol", True, 10.9, 12.11),
        slow("julia", True, 1.28, 1.419),
        slow("triple-integrator", True, 5.12, 5.691),
        slow("double-integrator-4d", True, 6.7, 13.469),
    ],
)
def test_the_examples_come_near_their_maximal_sets(name, derive, target, maximal):
    assert target <= learn(name, rule="reach", derive_bounds=derive).volume <= maximal


def test_units_do_not_matter():
    metres, millimetres = learn(pendulum()), learn(pendulum(unit=1000))
    assert metres.volume > 2.4
    assert millimetres.volume == pytest.approx(1000 * metres.volume, rel=1e-4)
    assert np.array_equal(metres.W <= 0, millimetres.W <= 0)


def test_a_plant_that_barely_moves_in_a_step_still_gets_its_set():
    assert learn(pendulum(step=0.0005)).volume > 2.3


def test_the_policy_is_mild_deep_inside_the_set():
    certificate = learn(pendulum(cells=[60, 60]))
    centres = certificate.mesh.vertices[certificate.mesh.simplices].mean(axis=1)
    middle = np.abs(centres).max(axis=1) < 0.06
    assert middle.any()
    assert not certificate.inputs[certificate.policy[middle]].any()


def test_local_bounds_win_volume_and_are_proved_from_the_model():
    # The plant bends sharply only far from the edge of its safe set, which ends at 0.5.
    problem = on_a_line("2*x1**2 + exp(-100*(x1 + 0.9)**2)", cells=[20])
    local = learn(problem)
    assert len(local.bounds) > 1
    assert check(local, problem=problem).valid
    assert local.volume > 0.9
    with pytest.raises(NoSafeSetError, match="too loose"):
        learn(on_a_line(problem.plant.expressions[0], cells=[20], hessian=[[[204]]]))


def test_a_model_with_a_kink_gets_a_jacobian_bound():
    certificate = learn(on_a_line("1.5*abs(x1) - 0.25"))
    assert {bound.kind for bound in certificate.bounds} == {"jacobian"}
    assert certificate.volume == pytest.approx(1, abs=0.05)


def test_without_a_grid_the_learner_refines_until_it_gains_little():
    lines = []
    certificate = learn(turning(cells=None, lipschitz=None), progress=lines.append)
    assert 2 <= sum("cells: volume" in line for line in lines) < 4
    assert certificate.volume >= learn(turning(lipschitz=None)).volume


def test_a_grid_of_data_is_used_as_it_is_and_then_refined():
    lines = []
    states = grid_points((np.linspace(-0.4, 1, 8), np.linspace(-1, 0.4, 8)))
    problem = recorded(states, lipschitz=None, hessian=np.zeros((2, 2, 2)))
    assert learn(problem, progress=lines.append).volume > learn(turning(), rule="reach").volume
    assert any("25 x 25 cells" in line for line in lines)


def test_states_where_the_model_is_undefined_are_left_out():
    problem = on_a_line("x1/2 + 0.001*sqrt(x1 + 0.52)", lipschitz=0.6)
    assert learn(problem, rule="reach").volume == pytest.approx(1.45, abs=0.051)


WEAK = {"input_names": ["u"], "input_lower": [-0.1], "input_upper": [0.1]}


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (on_a_line("1.2*x1"), "last near x1 = 0. Even with no error"),
        (on_a_line("x1 + 0.2 + u", **WEAK), "too little input authority: widen"),
        (on_a_line("1.1*x1 + u", disturbance=0.15, **WEAK), "none that withstands it"),
        (on_a_line("0.9*x1", hessian=[[[500]]]), "too loose for this mesh.*--derive-bounds"),
        (on_a_line("0.9*x1", noise=0.2), "successors themselves are uncertain by 0.2"),
        (on_a_line("0.5*x1", keep=["x1 >= 2"]), "leave no room"),
    ],
)
def test_a_failure_names_its_cause(problem, cause):
    with pytest.raises(NoSafeSetError, match=cause):
        learn(problem)


@given(st.integers(0, 2**32), st.integers(2, 5))
def test_the_batched_programs_match_a_general_solver(seed, columns):
    random = np.random.default_rng(seed)
    costs = random.normal(size=(4, columns))
    # Small integers make ties and degenerate pivots common.
    rows = random.integers(-2, 3, (4, columns + 1, columns)).astype(float)
    for c, A, mu in zip(costs, rows, multipliers(costs, rows, 10.0)):
        limits = np.block([[A.T, -np.ones((columns, 1))], [np.ones(len(A)), 0]])
        signs = [(0, None)] * len(A) + [(None, None)]
        best = linprog(np.eye(len(A) + 1)[-1], limits, np.r_[-c, 10], bounds=signs)
        assert (c + mu @ A).max() == pytest.approx(best.fun, abs=1e-7)


def test_under_a_time_limit_a_coarse_grid_goes_first():
    lines = []
    learn(pendulum(), time_limit=1e6, progress=lines.append)
    assert [line.split(" cells")[0] for line in lines if " cells" in line] == ["6 x 6", "24 x 24"]
