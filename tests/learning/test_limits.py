"""A run that cannot fit is refused before it starts, with a setting that would."""

import re
from dataclasses import replace
from pathlib import Path

import pytest

from certcbf import InputError, learn, load_problem
from certcbf.learning import limits

FAULTS = Path(__file__).parents[1] / "faults"


@pytest.fixture(autouse=True)
def small_machine(monkeypatch):
    monkeypatch.setattr(limits, "_memory", lambda: 4e9)


@pytest.mark.parametrize("rule", ["theorem1", "reach"])
@pytest.mark.parametrize(
    ("name", "message"),
    [
        ("8-states", r"10,321,920 simplices.*--rule tube"),
        ("16-states", r"16 states are too many for a mesh.*--rule tube"),
        ("16-inputs", r"43,046,721 inputs.*--rule tube.*`values`"),
    ],
)
def test_too_many_states_or_inputs_are_refused(name, message, rule):
    with pytest.raises(InputError, match=message):
        learn(FAULTS / f"{name}.toml", rule=rule)


@pytest.mark.parametrize(
    ("name", "cells", "need"),
    [("linear", 3000, "18,000,000 simplices"), ("pendulum", 1500, "GB"), ("pendulum", 10**400, "")],
    ids=["simplices", "memory", "absurd"],
)
def test_a_grid_that_is_too_large_is_refused_with_one_that_fits(name, cells, need):
    with pytest.raises(InputError, match=f"too large.*{need}") as caught:
        learn(name, cells=cells)
    advised = tuple(map(int, re.search(r"--cells (\S+)", str(caught.value))[1].split(",")))
    assert limits.too_large(replace(load_problem(name), cells=advised)) is None
    assert min(advised) > 500
