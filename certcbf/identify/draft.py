"""A first problem for data files that have none, and its text as a problem file."""

import dataclasses
import keyword
import re
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from certcbf.arrays import Floats
from certcbf.data.headers import matches
from certcbf.data.options import parse_options
from certcbf.data.remarks import without_remark
from certcbf.data.section import data_files, load_evidence
from certcbf.decimals import round_outward
from certcbf.geometry import Box
from certcbf.identify.column_roles import guess_variables
from certcbf.identify.toml_text import relocated, table_lines
from certcbf.problem.definition import Problem
from certcbf.problem.stated_data import with_evidence


@dataclass(frozen=True, eq=False)
class Draft:
    """A problem whose sets just hold its data, and the `[data]` table that reads them."""

    problem: Problem
    section: dict[str, Any]


def draft_problem(
    section: Mapping[str, Any], states: list[str] | None, inputs: list[str] | None
) -> Draft:
    """`section` is a `[data]` table. `states` and `inputs` are headers, and guessed if None."""
    how_to_read = {key: value for key, value in section.items() if key != "columns"}
    first = data_files(section, Path())[0]
    guessed = states is None or inputs is None
    states, inputs = guess_variables(first, parse_options(how_to_read, ()), states, inputs)
    headers = [*states, *inputs]
    names = _names(headers)
    columns = {name: headers[k] for k, name in enumerate(names) if matches(headers, name) != [k]}
    stated = section.get("columns", {})
    columns = columns | stated if isinstance(stated, dict) else stated
    table = how_to_read | ({"columns": columns} if columns else {})
    state_names, input_names = names[: len(states)], names[len(states) :]
    evidence = load_evidence(table, Path(), state_names, input_names)
    guess = (
        f"took {', '.join(states)} for the states and {', '.join(inputs) or 'nothing'} for the "
        "inputs; if that is wrong, use --states and --inputs"
    )
    boxes = _box(evidence.samples.states), _box(evidence.samples.inputs)
    problem = with_evidence(Problem(state_names, input_names, *boxes), evidence)
    return Draft(dataclasses.replace(problem, notes=(guess,) * guessed + problem.notes), table)


def draft_text(draft: Draft, folder: Path, least_bounds: Sequence[str]) -> str:
    """The problem file, to be saved in `folder`. It states no bound: that is the user's to do."""
    problem = draft.problem
    files = [relocated(file, Path(), folder) for file in draft.section["file"]]
    section = draft.section | {"file": files if len(files) > 1 else files[0]}
    lines = ["# These boxes just hold the data. Narrow them to what is safe and allowed."]
    for title, names, box in (
        ("state", problem.state_names, problem.state_set),
        ("input", problem.input_names, problem.input_set),
    ):
        assert isinstance(box, Box)
        entries = {"names": list(names), "lower": box.lower.tolist(), "upper": box.upper.tolist()}
        lines += table_lines(title, entries) * bool(names)
    lines += table_lines("data", section)
    lines += [
        "[bounds]",
        "# For a measured log, leave this empty and run `certcbf fit`. Or state the noise and one",
        "# bound that you know to be true of the plant. These are the least that the data allow:",
        *(f"# {line}" for line in least_bounds),
    ]
    return "\n".join(lines) + "\n"


def _names(headers: Sequence[str]) -> tuple[str, ...]:
    """Distinct identifiers, as like the headers as they can be."""
    names: list[str] = []
    for header in headers:
        words = re.sub(r"^-", "minus_", unicodedata.normalize("NFKC", without_remark(header)))
        name = re.sub(r"\W+", "_", words).strip("_")
        name = name if name.isidentifier() else f"x{name}"
        while name in names or keyword.iskeyword(name):
            name += "_"
        names.append(name)
    return tuple(names)


def _box(values: Floats) -> Box:
    lower, upper = values.min(axis=0), values.max(axis=0)
    grain = np.where(upper > lower, (upper - lower) / 100, 1.0)
    flat = (upper == lower) * grain
    return Box(*round_outward(lower - flat, upper + flat, grain))
