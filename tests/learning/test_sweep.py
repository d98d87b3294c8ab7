import numpy as np
import pytest

from certcbf import NoSafeSetError, learn, make_problem
from certcbf.certificate.mesh_view import mesh_view
from certcbf.learning.theorem1.inequalities import gamma_range
from learning.plants import on_a_line, recorded, turning


@pytest.mark.parametrize(("name", "target"), [("linear", 0.84), ("controlled", 1.18)])
def test_the_papers_examples_reach_their_volumes(name, target):
    assert learn(name).volume >= target


def test_gamma_range_holds_just_the_gammas_that_work():
    a, W = np.random.default_rng(0).integers(-3, 4, (2, 3, 2000)).astype(float)
    lower, upper = gamma_range(a, W)
    for gamma in (0.1, 0.7, 1.3, 5.0):
        assert (((lower < gamma) & (gamma < upper)) == (a < gamma * W).all(axis=0)).all()


def test_the_set_approaches_the_true_one_from_within():
    problem = on_a_line("2*x1**2", lipschitz=4)
    coarse, fine = (learn(problem, cells=cells).volume for cells in (100, 1000))
    assert coarse < fine < 1 and fine > 0.97


@pytest.mark.parametrize("n", [3, 4])
def test_any_dimension(n):
    model = [f"0.1*x{(a + 1) % n + 1}" for a in range(n)]
    box = {"state_lower": [-1] * n, "state_upper": [1] * n}
    assert learn(make_problem(**box, model=model, lipschitz=0.1), cells=4).volume > 2 ** (n - 1)


@pytest.mark.parametrize(
    "burden",
    [
        {"disturbance": 0.05},
        {"disturbance": [0.05, 0.02]},
        {"noise": 0.05},
        {"keep": ["x1**2 + x2**2 <= 0.5"]},
        {"avoid": ["x1 >= 0.6 and x2 >= 0.1"]},
    ],
)
def test_each_burden_costs_volume(burden):
    assert 0.3 < learn(turning(**burden), cells=20).volume < learn(turning(), cells=20).volume


def test_a_table_on_a_grid_gives_the_set_of_its_model_in_any_order():
    modelled = learn(turning())
    states = np.random.default_rng(0).permutation(mesh_view(modelled).mesh.vertices)
    assert learn(recorded(states)).volume == pytest.approx(modelled.volume, rel=1e-3)


def test_scattered_states_are_the_mesh():
    states = np.random.default_rng(0).uniform([-0.4, -1], [1, 0.4], (500, 2))
    certificate = learn(recorded(states))
    assert (certificate.rule, len(mesh_view(certificate).W)) == ("theorem1", 500)
    assert certificate.volume > 0.8


def test_simplices_without_a_successor_are_left_out_with_a_note():
    lines = []
    problem = on_a_line("0.3*x1 + 0.001*sqrt(x1 + 0.78)", lipschitz=0.35)
    assert learn(problem, progress=lines.append).volume == pytest.approx(1.75)
    assert any(line.startswith("note: left out 5 of 40 simplices") for line in lines)


@pytest.mark.parametrize(
    ("problem", "cause"),
    [
        (on_a_line("x1 + 0.5", lipschitz=1), "no safe set here"),
        (
            on_a_line(
                "x1 + 0.5 + u", lipschitz=1, input_lower=[0], input_upper=[0.1], input_names=["u"]
            ),
            "inputs are too weak",
        ),
        (on_a_line("0.9*x1", lipschitz=0.9, cells=[10]), "too coarse: a set appears"),
        (on_a_line("0.5*x1", lipschitz=30), "too loose: the samples show slopes of at most 0.5"),
        (on_a_line("0.5*x1", lipschitz=0.5, disturbance=0.6), "Noise and disturbance"),
        (on_a_line("0.5*x1", lipschitz=0.5, keep=["x1 >= 3"]), "constraints leave no room"),
        (on_a_line("1.5*x1", lipschitz=1.5), "too much for this plant"),
    ],
)
def test_no_set_comes_with_its_cause(problem, cause):
    with pytest.raises(NoSafeSetError, match=cause) as caught:
        learn(problem)
    assert "\n" not in str(caught.value)
