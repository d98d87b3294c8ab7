import json
import pickle
from fractions import Fraction

import numpy as np
import pytest

from certcbf import Certificate, InputError, OutsideSafeSetError, SafeSet
from certcbf.certificate.mesh_view import mesh_view
from sets.plants import CASES, awkward_states, case, certify, plant, states_in


def exact_W(certificate, x):
    """By Cramer's rule on the triangles near `x`; None off the mesh."""
    view = mesh_view(certificate)
    mesh, point = view.mesh, [Fraction(repr(value)) for value in x.tolist()]
    corners = mesh.vertices[mesh.simplices]
    for simplex in mesh.simplices[((corners.min(1) <= x) & (x <= corners.max(1))).all(axis=1)]:
        rows = mesh.vertices[simplex].tolist()
        a, b, c = ([Fraction(repr(v)) - p for v, p in zip(row, point)] for row in rows)
        areas = [p[0] * q[1] - p[1] * q[0] for p, q in ((b, c), (c, a), (a, b))]
        if all(area / sum(areas) >= 0 for area in areas):
            values = [Fraction(repr(value)) for value in view.W[simplex].tolist()]
            return sum(map(Fraction.__mul__, areas, values)) / sum(areas)
    return None


@pytest.mark.parametrize("name", ["affine", "scattered", "holed", "blended"])
def test_membership_is_exact_even_at_the_rim(name):
    safe_set = plant(name).safe_set
    x = awkward_states(safe_set.certificate)
    exact = [exact_W(safe_set.certificate, point) for point in x]
    expected = [W is not None and W <= 0 for W in exact]
    assert safe_set.contains(x).tolist() == expected
    assert [safe_set.contains(point) for point in x] == expected
    on_mesh = [W is not None for W in exact]
    assert safe_set.W(x[on_mesh]) == pytest.approx([float(W) for W in exact if W is not None])


@pytest.mark.parametrize("name", ["affine", "scattered", "holed", "blended"])
def test_every_state_in_the_set_gets_a_safe_input_even_at_the_rim(name):
    step, safe_set = plant(name).step, plant(name).safe_set
    x = awkward_states(safe_set.certificate, 60)
    x = x[safe_set.contains(x)]
    assert safe_set.input(x) == pytest.approx(np.array([safe_set.input(point) for point in x]))
    assert safe_set.contains(step(x, safe_set.input(x))).all()
    assert safe_set.contains(step(x, safe_set.filter(x, 1.0))).all()


def test_inputs_are_blended_within_a_simplex():
    # The vertices 12, 17 and 18 have the inputs -0.1, 0.1 and -0.1, and weights 0.2, 0.6 and 0.2.
    assert plant("blended").safe_set.input([0.4, 0.1]) == pytest.approx(0.02)


def test_a_fraction_in_the_file_is_met_by_its_nearest_float():
    fields = case("valid-autonomous")
    fields["vertices"] = [["29/30" if a == 1 else a, b] for a, b in fields["vertices"]]
    assert Fraction(repr(29 / 30)) > Fraction(29, 30)
    assert SafeSet(certify(fields | {"noise": 0.004, "b": 1.5})).W([29 / 30, 0.25]) == 0


def test_shapes_follow_the_argument():
    safe_set = plant("affine").safe_set
    x = states_in(safe_set, 12).reshape(3, 4, 2)
    assert safe_set.contains(x).shape == safe_set.W(x).shape == (3, 4)
    assert safe_set.input(x).shape == safe_set.filter(x, 0.5).shape == (3, 4, 1)
    assert safe_set.contains(x[0, 0]).shape == ()
    assert safe_set.input(np.zeros((0, 2))).shape == (0, 1)
    assert plant("line").safe_set.contains(0.5)


@pytest.mark.parametrize("name", ["affine", "scattered"])
@pytest.mark.parametrize("bad", [np.nan, np.inf, 1e308, 1.5])
def test_a_state_off_the_mesh_is_outside(name, bad):
    safe_set = plant(name).safe_set
    assert safe_set.W([bad, 0]) == np.inf
    assert safe_set.contains([[0, 0], [0, bad]]).tolist() == [True, False]
    with pytest.raises(OutsideSafeSetError, match="off the mesh") as caught:
        safe_set.input([[0, 0], [0, bad]])
    assert np.array_equal(caught.value.state, [0, bad], equal_nan=True)


def test_it_can_be_sent_to_another_process():
    safe_set = plant("affine").safe_set
    copy = pickle.loads(pickle.dumps(safe_set))
    assert copy.filter([0.1, 0.2], 1.0) == safe_set.filter([0.1, 0.2], 1.0)


def test_only_a_valid_certificate_loads(tmp_path):
    assert SafeSet.load(CASES / "valid-controlled.json").certificate.report.valid
    with pytest.raises(InputError, match=r"invalid-boundary-2d.json is invalid.*boundary"):
        SafeSet(CASES / "invalid-boundary-2d.json")
    with pytest.raises(InputError, match="the certificate is invalid"):
        SafeSet(certify(case("valid-controlled") | {"b": 0.1}))
    with pytest.raises(InputError, match=r"missing\.json"):
        SafeSet(tmp_path / "missing.json")
    with pytest.raises(InputError, match="not dict"):
        SafeSet(case("valid-controlled"))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("[0.5, 0.5], [0.5, 1], [1,", "[0.50000000000000000001, 0.5], [0.5, 1], [1,", "tell"),
        ('"W": [0,', '"W": [1e-400,', "too small"),
    ],
)
def test_a_valid_certificate_that_floats_would_change_is_refused(old, new, message):
    text = json.dumps(case("valid-controlled") | {"noise": 1e-9})
    certificate = Certificate.from_bytes(text.replace(old, new).encode())
    assert certificate.report.valid
    with pytest.raises(InputError, match=message):
        SafeSet(certificate)
