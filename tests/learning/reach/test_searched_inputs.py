"""An actuator so strong that every level but 0 overshoots, known only by its samples."""

import numpy as np

from certcbf import learn, make_problem

# The largest safe set has the area 3.9.
SETS = {
    "state_lower": [-1, -1],
    "state_upper": [1, 1],
    "input_lower": [-1000],
    "input_upper": [1000],
}


def step(x, u):
    return np.stack([x[0] + 0.1 * x[1], x[1] + 0.1 * (0.5 * x[0] + u[0])])


def counted():
    calls = []

    def simulator(x, u):
        calls.append((*x, *u))
        return step(x, u)

    return make_problem(model=simulator, hessian=np.zeros((2, 2, 2)), **SETS), calls


def test_a_simulator_is_called_few_times_and_never_twice():
    problem, calls = counted()
    assert 3.8 < learn(problem).volume <= 3.9
    assert len(set(calls)) == len(calls) < 5000


def test_searched_inputs_count_against_the_budget():
    problem, calls = counted()
    assert 3.5 < learn(problem, max_samples=1500).volume <= 3.9
    assert len(calls) <= 1500


def test_data_under_a_bound_in_the_input_too_serve_between_their_inputs():
    random = np.random.default_rng(0)
    states, inputs = random.uniform(-1, 1, (400, 2)), random.uniform(-1000, 1000, (400, 1))
    data = {"states": states, "inputs": inputs, "successors": step(states.T, inputs.T).T}
    problem = make_problem(hessian=np.zeros((2, 3, 3)), bounds_in="state_and_input", **data, **SETS)
    assert 3.8 < learn(problem).volume <= 3.9
