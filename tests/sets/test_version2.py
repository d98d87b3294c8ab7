"""Periodic and open sides, errors by input, constraints with inputs, and paths between samples."""

import numpy as np
import pytest

from certcbf import OutsideSafeSetError, SafeSet
from certcbf.mesh.triangulation import grid_points
from sets.flows import CIRCLE, RECIPES, flow, flow_fields
from sets.plants import certify, states_in


def filtered(name, count):
    safe_set = flow(name).safe_set
    x = states_in(safe_set, count)
    nominal = np.random.default_rng(1).uniform(-1.2, 1.2, safe_set.input(x).shape)
    return zip(x, nominal, safe_set.filter(x, nominal))


@pytest.mark.parametrize("name", RECIPES)
def test_a_filtered_input_keeps_the_claim(name):
    judged = [
        flow(name).keeps_the_claim(x, np.array([u, nominal.clip(-1, 1)]))
        for x, nominal, u in filtered(name, 40)
    ]
    ours, theirs = np.transpose(judged)
    assert ours.all() and not theirs.all()


# The search judges curved constraints, and the sag, over all inputs at once.
@pytest.mark.parametrize(
    "name",
    [
        "periodic",
        "periodic-sampled",
        "open",
        "fast",
        "with-inputs",
        "with-inputs-held",
        "growing-error",
        "by-input",
        "two-inputs",
    ],
)
def test_the_filter_is_seldom_much_farther_than_it_must_be(name):
    m = len(flow(name).safe_set.certificate.input_names)
    others, losses = grid_points((np.linspace(-1, 1, 201 if m == 1 else 41),) * m), []
    for x, nominal, u in filtered(name, 15):
        safe = others[flow(name).keeps_the_claim(x, others)]
        losses.append(np.linalg.norm(u - nominal) - np.linalg.norm(safe - nominal, axis=1).min())
    assert np.quantile(losses, 0.7) < 0.03


def test_a_step_may_cross_the_seam_but_not_through_an_obstacle():
    assert flow("periodic").safe_set.filter([0, -0.5], 0.8) == 0.8
    assert flow("periodic").safe_set.filter([0.8, -0.3], 0.6) == 0.6
    assert flow("across-the-seam").safe_set.filter([0.8, -0.3], 0.6) < 0.4
    assert flow("across-the-seam").safe_set.filter([0, 0.8], 0.7) == 0.7


def test_a_step_may_leave_through_an_open_side_but_not_round_its_corner():
    safe_set = flow("open").safe_set
    assert safe_set.filter([0, 0], 0.6) == 0.6
    assert safe_set.filter([0, 0], 1) == pytest.approx(0.99 / 1.3)
    with pytest.raises(OutsideSafeSetError, match="left through an open side"):
        safe_set.filter([1.3, 0], 0)


def test_an_envelope_proves_any_value_of_a_finite_set():
    assert flow("finite").safe_set.filter([0, 0], [[0.21], [0.85]]).tolist() == [[0.2], [0.8]]


@pytest.mark.parametrize("turns", [-1000, -1, 1, 7])
def test_a_state_and_its_copies_get_the_same_answers(turns):
    safe_set = flow("periodic").safe_set
    x = np.random.default_rng(0).uniform(-1, 1, (60, 2))
    copies, inside = x + np.array([2 * turns, 0]), safe_set.contains(x)
    assert safe_set.W(copies) == pytest.approx(safe_set.W(x), abs=1e-9)
    assert (safe_set.W(copies) >= safe_set.W(x)).all()
    assert safe_set.contains(copies).tolist() == inside.tolist()
    assert safe_set.input(copies[inside]).tolist() == safe_set.input(x[inside]).tolist()
    expected = safe_set.filter(x[inside], 0.5)
    assert safe_set.filter(copies[inside], 0.5) == pytest.approx(expected, abs=1e-6)


@pytest.mark.parametrize("angle", [np.nan, np.inf, 1e17, -1e308])
def test_an_angle_that_cannot_be_placed_is_outside(angle):
    assert not flow("periodic").safe_set.contains([angle, 0])
    assert not flow("periodic").safe_set.contains([[angle, 0]]).any()


def test_a_copy_is_inside_only_if_it_is_for_every_period():
    safe_set = SafeSet(certify(flow_fields(periodic=[[0, 1.99, 2]])))
    assert safe_set.contains([[0.89, 0.02], [2.85, 0.02]]).all()
    assert not safe_set.contains([2.889, 0.02])
    assert safe_set.filter([2.85, 0.02], 0.1) == 0
    with pytest.raises(OutsideSafeSetError, match="too loosely"):
        safe_set.input([200.4, 0.02])


def test_on_the_seam_both_ends_must_be_in_the_set():
    def barrier(x):
        return x[:, 1] ** 2 - 0.5 + 0.4 * x[:, 0]

    safe_set = SafeSet(certify(flow_fields(W=barrier, **CIRCLE)))
    assert safe_set.contains([[-1, 0.6], [3, 0], [-3, 0]]).all()
    assert not safe_set.contains([[3, 0.6], [-3, 0.6]]).any()
