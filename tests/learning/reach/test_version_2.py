"""Sets for what only version 2 can state, on plants whose largest sets are known by hand."""

from pathlib import Path

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from certcbf import NoSafeSetError, SafeSet, check, learn, make_problem

FAULTS = Path(__file__).parents[2] / "faults"


def plane(lower=(-1, -1), upper=(1, 1), force=1, **settings):
    inputs = {"input_names": ["u"], "input_lower": [-force], "input_upper": [force]}
    return make_problem(
        state_names=["x", "y"],
        state_lower=lower,
        state_upper=upper,
        **(inputs if force else {}),
        **settings,
    )


def audited(problem):
    certificate = learn(problem)
    report = check(certificate, problem=problem)
    assert report.valid, report.to_text()
    return SafeSet(certificate)


def members(safe, lower=(-1, -1), upper=(1, 1), count=4000):
    states = np.random.default_rng(0).uniform(lower, upper, (count, len(lower)))
    return states[safe.contains(states)]


def test_a_whole_turn_between_samples_is_not_mistaken_for_rest():
    safe = SafeSet(learn(plane(force=0, ode=["y", "-x - 0.01*y"], period="2*pi"), cells=32))
    assert 0 < np.linalg.norm(members(safe, count=10_000), axis=1).max() <= 1.05


def test_a_fast_plant_does_not_step_over_a_thin_obstacle():
    # One step takes x from 0.9 to 0.33, and nothing can stop it.
    model = {"ode": ["-10*x", "-10*y"], "period": 0.1}
    safe = audited(plane(force=0, avoid=[["x >= 0.6", "x <= 0.61"]], **model))
    assert members(safe)[:, 0].max() < 0.6 and safe.certificate.volume > 0.85 * 3.2


STIFF = plane(ode=["x + y", "2000*(u - y)"], period=0.05, force=0.8)


@pytest.mark.slow
def test_a_stiff_lag_passes_the_audit():
    assert audited(STIFF).contains([0, 0])


def test_a_stiff_lag_costs_almost_nothing():
    safe = SafeSet(learn(STIFF))
    # Without the lag, the largest set is |x| <= 0.8.
    assert 0.9 * 3.2 < safe.certificate.volume < 3.2
    for state in members(safe, count=20):
        (u,) = safe.input(state)
        path = solve_ivp(
            lambda _, s, u=u: [s[0] + s[1], 2000 * (u - s[1])],
            (0, 0.05),
            state,
            "LSODA",
            rtol=1e-9,
            atol=1e-11,
        )
        assert np.abs(path.y).max() <= 1 and safe.contains(path.y[:, -1])


def test_a_parameter_may_take_its_worst_value():
    settings = {"parameters": {"w": [-0.2, 0.2], "k": [0.9, 1.1]}, "period": 0.05}
    safe = audited(plane(ode=["x + k*u + w", "-y"], **settings))
    assert 0.93 * 2.8 < safe.certificate.volume < 2.8


def test_a_periodic_state_runs_on_past_its_seam():
    # It never stops turning, so walls in x would leave no set.
    sides = {"lower": ("-pi", -1), "upper": ("pi", 1), "periodic": ["x"]}
    safe = audited(plane(ode=["2 + y", "sin(x)/2 + u"], period=0.1, **sides))
    assert safe.certificate.volume > 0.95 * 4 * np.pi
    assert safe.contains([[np.pi, 0], [-np.pi, 0], [50, 0]]).all()


def test_an_open_side_may_be_crossed_and_a_wall_may_not():
    model = {"ode": ["1", "y + u/2"], "period": 0.1}
    safe = audited(plane(open=["x.upper"], **model))
    # Near the open side there is no time left to reach a wall in y.
    assert safe.contains([[-0.9, 0.4], [0.8, 0.7]]).all() and not safe.contains([-0.9, 0.7])
    with pytest.raises(NoSafeSetError):
        learn(plane(open=["x.lower"], **model))


def test_the_start_is_held():
    safe = audited(plane(ode=["y", "u"], period=0.1, start=["x**2 + y**2 <= 0.5"]))
    turn = np.linspace(0, 2 * np.pi, 200)
    assert safe.contains(0.7071 * np.c_[np.cos(turn), np.sin(turn)]).all()


@pytest.mark.slow
def test_a_start_that_is_not_safe_gets_no_certificate():
    with pytest.raises(NoSafeSetError, match="start"):
        learn(plane(ode=["y", "u"], period=0.1, start=["abs(x) <= 0.9", "abs(y) <= 0.9"]))


def test_a_constraint_on_the_input_binds_the_policy():
    # With u >= x - 1, the plant can be held only up to x = 1/2.
    safe = audited(plane(ode=["x + u", "-y"], period=0.05, keep=["u >= x - 1"]))
    states = members(safe, count=400)
    assert (safe.input(states)[:, 0] >= states[:, 0] - 1).all()
    assert 0.9 * 3 < safe.certificate.volume < 3


def test_dry_friction_gets_its_set():
    assert audited(FAULTS / "friction.toml").certificate.volume >= 3.7


@pytest.mark.slow
def test_dry_friction_gets_its_set_at_all_times():
    safe = audited(plane(ode=["y", "u - 0.4*sign(y)"], period=0.05, force=2))
    assert 3.7 < safe.certificate.volume < 4 - 2 / (6 * 2.4)


def test_a_plant_without_inputs_needs_no_period():
    safe = audited(plane(force=0, ode=["y", "-x - y"]))
    assert safe.certificate.volume > 3 and "at all times" in safe.certificate.report.claim
