import numpy as np
import pytest

from certcbf import InputError, make_problem


def circle(upper="2*pi", **model):
    return make_problem(
        state_names=["a", "v"], state_lower=[0, -1], state_upper=[upper, 1], periodic=["a"], **model
    )


@pytest.mark.parametrize(
    ("text", "upper", "repeats"),
    [
        ("v*sin(a + v) - cos(3*a)", "2*pi", True),
        ("sin(a*pi/180)", 360, True),
        ("cos(2*pi*a/sqrt(2))", "sqrt(2)", True),
        ("sin(a)*cos(a) + abs(sin(a)) + tan(a) + cos(a)**2", "pi", True),
        ("sign(sin(a)) + atan2(sin(a), cos(a))", "2*pi", True),
        ("sin(a)", "pi", False),
        ("sin(a)**3", "pi", False),
        ("sin(a) + cos(a)**2", "pi", False),
        ("exp(sin(a))", "pi", False),
        ("max(sin(a), cos(a))", "pi", False),
        ("sin(a)", 6.283185307, False),
        ("sin(a/2)", "2*pi", False),
        ("sin(a*v)", "2*pi", False),
        ("sin(a*a)", "2*pi", False),
        ("sin(k*a)", "2*pi", False),
        ("sin(a) + 1e-30*a", "2*pi", False),
        ("where(a <= 1, 0, 1)", "2*pi", False),
        ("sin(min(a, 1))", "2*pi", False),
    ],
)
def test_a_model_must_repeat_with_its_periodic_state(text, upper, repeats):
    for model in ({"ode": ["v", text], "period": 0.1}, {"model": ["a + v", text]}):
        if repeats:
            plant = circle(upper, **model).plant
            x = np.array([[0.3, 0.5]])
            shift = [float(circle(upper, **model).periodic[0].period.upper), 0]
            assert np.allclose(
                *(plant.step(x + s, np.empty((1, 0))) - s for s in (0, np.array(shift)))
            )
        else:
            with pytest.raises(InputError, match="model for v cannot be shown to repeat when a"):
                circle(upper, parameters={"k": [1, 2]}, **model)


@pytest.mark.parametrize("text", ["2*a", "atan2(sin(a + v), cos(a + v))", "v"])
def test_the_next_angle_must_move_with_the_angle(text):
    with pytest.raises(InputError, match="model for a cannot"):
        circle(model=[text, "v"])


def test_a_simulator_may_wrap_its_angle_unless_that_hides_which_way_it_went():
    plant = circle(model=lambda x: [(x[0] + 3 * x[1]) % (2 * np.pi), x[1]]).plant
    assert np.allclose(plant.step(np.array([[6, 0.5]]), np.empty((1, 0))), [[7.5, 0.5]])
    with pytest.raises(InputError, match="which way round"):
        plant.step(np.array([[6, 1.0]]), np.empty((1, 0)))


def test_a_whole_turn_in_one_step_is_not_taken_for_a_wrap():
    plant = circle(1, model=lambda x: [x[0] + x[1], x[1]]).plant
    with pytest.raises(InputError, match="which way round"):
        plant.step(np.array([[0.5, 1.0]]), np.empty((1, 0)))
    states = np.array([[a, v] for a in (0.2, 0.5, 0.8) for v in (-1, 0, 1)])
    with pytest.raises(InputError, match="which way round"):
        circle(1, states=states, successors=states + states[:, [1]] * [1, 0], lipschitz=2)
