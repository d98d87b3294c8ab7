import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from fractions import Fraction

import mpmath
import numpy as np
import pytest

from certcbf import InputError, load_problem, make_problem
from certcbf.jobs import open_workers
from certcbf.mesh.grid import axis
from certcbf.progress import Progress
from certcbf.samples.sampler import Sampler
from expressions.formulas import precise

STATES, INPUTS, NONE = axis(-1, 1, 10)[:, None], np.array([[0.0], [1.0]]), np.empty((1, 0))
PLANT = """
import os, pathlib
def step(x, u):
    log = pathlib.Path(__file__).with_name("calls")
    if log.exists() and len(log.read_text().splitlines()) == int(os.environ.get("STOP_AT", -1)):
        os._exit(9)
    with log.open("a") as stream:
        stream.write(f"{x} {u}\\n")
    return x / 3 + u if x < 1 else x * float("nan")
"""


def problem(model, **more):
    return make_problem(state_lower=-1, state_upper=1, model=model, **more)


@pytest.fixture
def plant(tmp_path):
    (tmp_path / "plant.py").write_text(PLANT)
    (tmp_path / "p.toml").write_text(
        "[state]\nlower = -1\nupper = 1\n[input]\nvalues = [0, 1]\n"
        "[model]\npython = 'plant.py:step'"
    )
    return tmp_path / "p.toml"


def assert_whole(successors, folder):
    np.testing.assert_array_equal(successors.points[:-1], STATES[:-1, None] / 3 + INPUTS)
    assert np.isnan(successors.points[-1]).all()
    calls = (folder / "calls").read_text().splitlines()
    assert len(calls) == len(set(calls)) == 22


def test_no_pair_is_sampled_twice(plant):
    sampler = Sampler(load_problem(plant))
    sampler.successors(np.array([[0.2], [-0.0], [0.2]]), INPUTS[1:])
    assert sampler.count == 2
    sampler.successors(STATES[::-2], INPUTS[::-1])
    assert_whole(sampler.successors(STATES, INPUTS), plant.parent)
    assert sampler.count == 22


@pytest.mark.parametrize("text", ["x/3", "(x + 1e6) - 1e6", "sin(1e5*x)", "1e5*exp(x)"])
def test_the_noise_covers_the_rounding(text):
    made = problem([text])
    successors = Sampler(made).successors(STATES, NONE)
    for state, (point,) in zip(STATES, successors.points[:, 0].tolist()):
        truth = Fraction(mpmath.nstr(precise(made.plant.trees[0], state), 40))
        assert abs(truth - Fraction(repr(point))) < successors.noise[0] < 1e-6


def test_the_noise_follows_each_state_s_units_and_adds_to_the_stated_one():
    def noise(stated):
        made = make_problem(state_lower=[0, 0], state_upper=[1, 1000], model=np.sqrt, noise=stated)
        return Sampler(made).successors(np.ones((1, 2)), NONE).noise

    assert noise(0).tolist() == [1e-12, 1e-9]
    assert noise([0.01, 0]).tolist() == [0.0100001, 1e-9]
    assert noise(0.01) == 0.0100001


def test_samples_without_a_value_are_unknown_and_reported():
    lines = []
    points = Sampler(problem(["log(x)"]), progress=Progress(lines.append)).successors(STATES, NONE)
    assert np.isnan(points.points.ravel()).tolist() == [True] * 6 + [False] * 5
    assert any("6 of 11 samples, such as state [-1.0]" in line for line in lines)
    with pytest.raises(InputError, match="11 of 11"):
        Sampler(problem(["log(x - 5)"])).successors(STATES, NONE)


def test_a_killed_run_resumes_without_repeating_a_sample(plant, monkeypatch):
    saved = plant.with_name("saved")
    code = (
        "import sys, numpy as np, certcbf, certcbf.samples.sampler as s\n"
        "sampler = s.Sampler(certcbf.load_problem(sys.argv[1]), checkpoint=sys.argv[2])\n"
        f"sampler.successors(np.array({STATES.tolist()}), np.array({INPUTS.tolist()}))"
    )
    with monkeypatch.context() as patch:
        patch.setenv("STOP_AT", "13")
        assert subprocess.run([sys.executable, "-c", code, plant, saved]).returncode == 9
    saved.write_bytes(saved.read_bytes() + b"[0.2, 1.0, 0.")
    for _ in range(2):
        sampler = Sampler(load_problem(plant), checkpoint=saved)
        assert_whole(sampler.successors(STATES, INPUTS), plant.parent)
        assert sampler.count == 22


def test_a_checkpoint_of_anything_else_is_refused_and_left_alone(tmp_path):
    def scaled(gain):
        return problem(lambda x: gain * x)

    saved = tmp_path / "saved"
    Sampler(scaled(0.5), checkpoint=saved).successors(STATES, NONE)
    whole = saved.read_text()
    later = json.dumps(json.loads(whole.splitlines()[0]) | {"version": 2})
    for text, gain, message in [
        (whole, 0.6, "another problem"),
        (later, 0.5, "another version"),
        ("x,y\n1,2", 0.5, "not a checkpoint"),
        (whole + "[1]\n", 0.5, "line 13, is damaged"),
    ]:
        saved.write_text(text)
        with pytest.raises(InputError, match=message):
            Sampler(scaled(gain), checkpoint=saved)
        assert saved.read_text() == text


def test_workers_give_the_same_samples(plant):
    with open_workers(2, None) as (executor, _):
        sampler = Sampler(load_problem(plant), executor=executor)
        assert_whole(sampler.successors(STATES, INPUTS), plant.parent)
        with pytest.raises(InputError, match="cannot be sent to a worker"):
            Sampler(problem(lambda x: x), executor=executor).successors(STATES, NONE)


def test_batches_keep_their_order_and_a_failure_keeps_what_came_before(tmp_path):
    states, saved = axis(-1, 1, 2000)[:, None], tmp_path / "saved"
    made = problem(lambda x: [1 / (1 - x.item())])
    with ThreadPoolExecutor(1) as executor:
        points = Sampler(made, executor=executor).successors(states[:-1], NONE).points
        with pytest.raises(InputError, match="ZeroDivisionError"):
            Sampler(made, executor=executor, checkpoint=saved).successors(states, NONE)
    np.testing.assert_array_equal(points[:, 0], 1 / (1 - states[:-1]))
    assert len(saved.read_text().splitlines()) == 2001
