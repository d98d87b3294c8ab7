"""Wrapping a periodic state must hide neither another unit nor a long step."""

import numpy as np
import pytest

from certcbf import InputError, load_problem, make_problem

RADIANS, DEGREES = 'lower = "-pi"\nupper = "pi"', "lower = 0\nupper = 360"


def loaded(folder, unit, limits):
    (folder / "a.csv").write_text(f"time,x ({unit})\n0,10\n1,11\n")
    (folder / "a.toml").write_text(f'[state]\n{limits}\nperiodic = "x"\n[data]\nfile = "a.csv"')
    return load_problem(folder / "a.toml").plant.records


def test_an_angle_has_the_unit_of_its_limits(tmp_path):
    assert loaded(tmp_path, "°", DEGREES).states.item() == 10
    assert loaded(tmp_path, "rad", RADIANS).states.item() == pytest.approx(10 - 4 * np.pi)
    for unit, limits in (("degrees", RADIANS), ("rad", DEGREES)):
        with pytest.raises(InputError, match=f"x is in '{unit}', but its limits"):
            loaded(tmp_path, unit, limits)


def steps_read(steps, **model):
    states = np.linspace(0, 1, len(steps))
    box = {"state_lower": 0, "state_upper": 1, "periodic": ["x"]}
    problem = make_problem(**box, **model, states=states, successors=(states + steps) % 1)
    samples = problem.evidence.samples
    return (samples.successors - samples.states).ravel()


def test_steps_that_may_pass_half_a_turn_are_refused():
    short, long = np.linspace(-0.35, 0.35, 30), np.linspace(-0.7, 0.7, 30)
    assert steps_read(short) == pytest.approx(short)
    with pytest.raises(InputError, match="which way round"):
        steps_read(long)
    assert steps_read(long, model="x") % 1 == pytest.approx(long % 1)
