import numpy as np
import pytest

from certcbf import InputError, OutsideSafeSetError, SafeSet
from certcbf.certificate.mesh_view import mesh_view
from certcbf.mesh.triangulation import grid_points
from sets.plants import (
    IN_STATE,
    JOINT,
    NAMES,
    affine,
    case,
    certify,
    flat_hessian,
    plant,
    reach_fields,
    states_in,
)


def disturbances(certificate):
    """The extreme ones, with shape (count, 1, n)."""
    n, bound = mesh_view(certificate).mesh.dimension, certificate.disturbance
    if np.ndim(bound):
        return (grid_points((np.array([-1.0, 1.0]),) * n) * bound)[:, None]
    directions = np.random.default_rng(0).normal(size=(100 if bound else 1, 1, n))
    return bound * directions / np.linalg.norm(directions, axis=2, keepdims=True)


def filtered(name, count=150):
    safe_set = plant(name).safe_set
    x = states_in(safe_set, count)
    nominal = np.random.default_rng(1).uniform(-1.3, 1.3, safe_set.input(x).shape)
    return x, nominal, safe_set.filter(x, nominal)


@pytest.mark.parametrize("name", NAMES)
def test_the_next_state_is_in_the_set_whatever_the_disturbance(name):
    step, safe_set = plant(name).step, plant(name).safe_set
    x, nominal, u = filtered(name)
    assert (abs(u) <= 1).all()
    assert safe_set.contains(step(x, u) + disturbances(safe_set.certificate)).all()
    gap = np.linalg.norm(u - nominal, axis=1)
    assert (gap <= np.linalg.norm(safe_set.input(x) - nominal, axis=1) + 1e-15).all()
    if name != "blended":
        assert not safe_set.contains(step(x, nominal.clip(-1, 1))).all()


@pytest.mark.parametrize("name", sorted(set(NAMES) - {"listed-only"}))
def test_a_mild_input_is_left_exactly_as_it_is(name):
    safe_set = plant(name).safe_set
    x = states_in(safe_set, 30)
    nominal = np.random.default_rng(2).uniform(-0.1, 0.1, safe_set.input(x).shape)
    assert np.array_equal(safe_set.filter(x, nominal), nominal)


@pytest.mark.parametrize(
    ("name", "tolerance"),
    [
        ("affine", 1e-3),
        ("affine-jacobian", 1e-3),
        ("line", 1e-3),
        ("holed", 1e-3),
        ("solid", 0.03),
        ("ball", 0.03),
        ("box", 1e-3),
        ("lipschitz", 0.1),
        ("listed-only", 0.15),
    ],
)
def test_no_truly_safe_input_is_much_nearer(name, tolerance):
    step, safe_set = plant(name).step, plant(name).safe_set
    others = np.linspace(-1, 1, 401)[:, None]
    for x, nominal, u in zip(*filtered(name, 25)):
        next_states = step(x, others) + disturbances(safe_set.certificate)
        safe = others[safe_set.contains(next_states).all(axis=0)]
        assert abs(u - nominal) <= abs(safe - nominal).min() + tolerance


def test_with_two_inputs_no_safe_one_is_much_nearer():
    step, safe_set = plant("two-inputs").step, plant("two-inputs").safe_set
    others = grid_points((np.linspace(-1, 1, 201),) * 2)
    for x, nominal, u in zip(*filtered("two-inputs", 20)):
        safe = others[safe_set.contains(step(x, others))]
        assert np.linalg.norm(u - nominal) <= np.linalg.norm(safe - nominal, axis=1).min() + 1e-3


def test_the_filter_goes_right_up_to_the_rim():
    step, safe_set = plant("affine").step, plant("affine").safe_set
    x = states_in(safe_set, 20)
    W = safe_set.W(step(x, safe_set.filter(x, 1.0)))
    assert ((W > -1e-6) & (W < 0)).all()


def test_a_bound_in_the_state_alone_proves_listed_inputs_only():
    safe_set = plant("listed-only").safe_set
    _, _, u = filtered("listed-only")
    assert set(u.ravel()) <= set(mesh_view(safe_set.certificate).inputs.ravel())
    assert safe_set.filter([0, 0], 0.2) == 0.2
    assert safe_set.filter([0, 0], 0.2 + 1e-9) == 0.2


def test_a_bound_counts_only_in_its_region():
    left = flat_hessian(2) | {"region": {"lower": [-1, -1], "upper": [0, 1]}}
    safe_set = SafeSet(certify(reach_fields(affine, [IN_STATE, left])))
    assert safe_set.filter([-1e-9, 0.1], 0.123) == 0.123
    assert safe_set.filter([1e-9, 0.1], 0.123) == 0


def test_loose_bounds_do_not_hide_a_tight_one():
    loose = [{"hessian": np.full((2, 3, 3), 50).tolist()} | JOINT, {"lipschitz": 90} | JOINT]
    safe_set = SafeSet(certify(reach_fields(affine, [IN_STATE, *loose, flat_hessian(2)])))
    x, nominal, expected = filtered("affine", 20)
    assert safe_set.filter(x, nominal) == pytest.approx(expected, abs=1e-6)


def test_a_listed_input_outside_the_input_set_is_neither_returned_nor_built_on():
    fields = reach_fields(affine, [IN_STATE, flat_hessian(2)], inputs=[(0.0,), (0.25,), (2.0,)])
    for row in fields["transitions"]:
        if row[1] == 2:
            row[2] = [0, 0]
    assert SafeSet(certify(fields)).filter([0, 0], 2.0) < 0.6


def test_a_finite_input_set_gives_one_of_its_values():
    fields = reach_fields(affine, [IN_STATE], inputs=[(0.0,), (0.25,), (0.3,), (1.0,)])
    safe_set = SafeSet(certify(fields | {"input_set": {"values": [[0], [0.25], [1]]}}))
    assert safe_set.filter([0, 0], [[0.3], [1], [-5]]).tolist() == [[0.25], [0.25], [0]]


def test_an_input_with_no_successors_here_proves_nothing_here():
    fields = reach_fields(affine, [flat_hessian(2)], inputs=[(-0.25,), (0.0,), (0.25,)])
    known = [r for r in fields["transitions"] if r[1] == 1 or fields["vertices"][r[0]][0] <= 0]
    safe_set = SafeSet(certify(fields | {"transitions": known}))
    assert safe_set.filter([-0.1, 0.05], 0.2) == 0.2
    assert safe_set.filter([0.1, 0.05], 0.2) == 0
    assert safe_set.filter([0.1, 0.05], -0.25) == 0


@pytest.mark.parametrize("name", ["affine", "two-inputs"])
def test_with_slopes_in_the_input_the_policys_successors_are_enough(name):
    step, m = plant(name).step, len(plant(name).safe_set.certificate.input_names)
    unit = np.eye(2 + m)
    slopes = dict.fromkeys(("lower", "upper"), step(unit[:, :2], unit[:, 2:]).T.tolist())
    fields = reach_fields(step, [{"jacobian": slopes} | JOINT], inputs=[(0.0,) * m])
    x, nominal, expected = filtered(name, 30)
    assert SafeSet(certify(fields)).filter(x, nominal) == pytest.approx(expected, abs=1e-6)


def test_an_input_that_the_box_fixes_does_not_stop_the_others():
    inputs = [(-1.0, 0.0), (0.0, 0.0), (1.0, 0.0)]
    fields = reach_fields(affine, [flat_hessian(2, 2)], inputs=inputs)
    safe_set = SafeSet(certify(fields | {"input_set": {"lower": [-1, 0], "upper": [1, 0]}}))
    assert safe_set.filter([0, 0], [0.123, 5]).tolist() == [0.123, 0]


def test_an_autonomous_plant_has_an_empty_input():
    safe_set = SafeSet(certify(case("valid-autonomous")))
    assert safe_set.filter([0, 0], []).shape == (0,)
    assert safe_set.input(np.zeros((3, 2))).shape == (3, 0)


def test_no_input_is_given_outside_the_set():
    with pytest.raises(OutsideSafeSetError, match=r"'x1' = 0.95.*outside the safe set: W = "):
        plant("affine").safe_set.filter([0.95, 0], 0)


@pytest.mark.parametrize(
    ("x", "nominal", "message"),
    [
        ([0, 0], np.nan, "finite"),
        ([0, 0], [np.inf], "finite"),
        ([0, 0], [0, 0], r"u_nominal must have shape \(\.\.\., 1\)"),
        ([0, 0], None, "real numbers"),
        ([0, 1j], 0, "real numbers"),
        (["0", "0"], 0, "real numbers"),
        ([[0, 0], [0]], 0, "real numbers"),
        (np.zeros((3, 2)), np.zeros((2, 1)), "pair up"),
    ],
)
def test_bad_arguments_are_named(x, nominal, message):
    with pytest.raises(InputError, match=message):
        plant("affine").safe_set.filter(x, nominal)


def test_a_huge_nominal_input_is_treated_as_the_nearest_allowed_one():
    safe_set = plant("affine").safe_set
    assert safe_set.filter([0, 0], 1e300) == pytest.approx(safe_set.filter([0, 0], 1.0))
