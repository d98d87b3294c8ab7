"""From the tables of a problem, read from a file or given in Python, to a `Problem`."""

import math
from dataclasses import replace
from pathlib import Path

from certcbf.errors import InputError
from certcbf.geometry import FiniteSet
from certcbf.plants.formulas import Formulas
from certcbf.plants.simulator import file_function, make_simulator
from certcbf.problem.constraints import read_constraints
from certcbf.problem.definition import Problem
from certcbf.problem.state_and_input import read_input, read_state, require_distinct
from certcbf.problem.stated_bounds import read_bounds
from certcbf.problem.values import Table, counts, table, texts

MAX_SAMPLES = 200_000_000


def assemble(tables: Table, name: str) -> Problem:
    """The problem without its plant: everything but `[model]` and `[data]`."""
    if "state" not in tables:
        raise InputError("a problem needs a [state] table; `certcbf examples linear` prints one")
    state_names, state_set = read_state(tables["state"])
    input_names, input_set = read_input(tables.get("input", {}))
    require_distinct(state_names + input_names)
    stated = read_bounds(tables.get("bounds", {}), state_names, state_set, input_set)
    keep, avoid = read_constraints(tables.get("constraints", {}), state_names, state_set)
    problem = Problem(
        state_names,
        input_names,
        state_set,
        input_set,
        **stated._asdict(),
        keep=keep,
        avoid=avoid,
        name=name,
    )
    return _with_sampling(problem, tables.get("sampling", {}))


def with_model(problem: Problem, section: object, folder: Path) -> Problem:
    """The problem with the plant of a `[model]` table."""
    fields = table("[model]", section, ("next", "python"))
    if len(fields) != 1:
        raise InputError('[model] needs either next = ["..."] or python = "file.py:function"')
    if "python" in fields:
        function = fields["python"]
        if not callable(function):
            function = file_function(" ".join(texts("[model] python", function)), folder)
        return replace(problem, plant=make_simulator(function, bool(problem.input_names)))
    expressions, n = texts("[model] next", fields["next"]), len(problem.state_names)
    if len(expressions) != n:
        raise InputError(f"[model] next needs {n} expressions, one a state, not {len(expressions)}")
    return replace(problem, plant=Formulas(expressions, problem.state_names + problem.input_names))


def _with_sampling(problem: Problem, section: object) -> Problem:
    fields = table("[sampling]", section, ("cells", "inputs"))
    if "cells" in fields:
        cells = counts("[sampling] cells", fields["cells"], len(problem.state_names))
        problem = replace(problem, cells=cells)
    if "inputs" in fields:
        if isinstance(problem.input_set, FiniteSet):
            raise InputError("[sampling] inputs is for a box; every one of [input] values is tried")
        tried = counts("[sampling] inputs", fields["inputs"], len(problem.input_names))
        problem = replace(problem, input_counts=tried)
    vertices = math.prod(count + 1 for count in problem.cells or ())
    if vertices * math.prod(problem.input_counts or ()) > MAX_SAMPLES:
        raise InputError(f"[sampling] asks for more than the limit of {MAX_SAMPLES:,} samples")
    return problem
