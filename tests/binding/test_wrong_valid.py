"""Plants that agree with a certificate at every sample, and leave its set between two of them."""

import json

import pytest

from certcbf import check, learn, make_problem
from certcbf.audit.binding import proof
from certcbf.problem.derivatives import derive_bounds


def plant(model, **bounds):
    return make_problem(
        state_lower=-1, state_upper=1, input_values=[0], model=[model], cells=20, **bounds
    )


@pytest.mark.parametrize("kink", ["max({0}, 0) - min({0}, 0)", "abs({0}) - min({0}, 0)"])
@pytest.mark.parametrize(
    ("bound", "expected"),
    [
        ({"lipschitz": 0.6}, "invalid"),
        ({"jacobian": (0.4, 0.6)}, "invalid"),
        ({"hessian": 0}, "inconclusive"),
    ],
    ids=["lipschitz", "jacobian", "hessian"],
)
def test_kinks_at_one_place_do_not_cancel(kink, bound, expected, monkeypatch):
    monkeypatch.setattr(proof, "_MAX_CELLS", 500)
    left, peak, right = (kink.format(f"x - {place}") for place in (0.01, 0.05, 0.09))
    spiked = plant(f"x/2 + 50*(({left}) - 2*({peak}) + ({right}))")
    assert check(learn(plant("x/2", **bound)), problem=spiked).verdict == expected


def test_a_bound_in_a_list_of_inputs_is_not_proved_vacuously(tmp_path):
    fields, path = json.loads(learn(plant("x/2", lipschitz=0.6)).data), tmp_path / "joint.json"
    path.write_text(json.dumps(fields | {"lipschitz_in": "state_and_input"}))
    assert check(path).valid
    assert check(path, problem=plant("x/2 + 5*sin(10*pi*x)")).verdict == "inconclusive"


@pytest.mark.parametrize("kink", ["max({0}, 0) - min({0}, 0)", "abs({0}) - min({0}, 0)"])
def test_derived_bounds_see_the_same_kinks(kink):
    left, peak, right = (kink.format(f"x - {place}") for place in (0.01, 0.05, 0.09))
    spiked = plant(f"x/2 + 50*(({left}) - 2*({peak}) + ({right}))")
    lower, upper = derive_bounds(spiked, "jacobian")[0].value.ravel()
    assert lower <= -99.5 and upper >= 100.5
    assert derive_bounds(spiked, "lipschitz")[0].value >= 100.5
