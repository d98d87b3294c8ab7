import numpy as np
import pytest

from certcbf.geometry import Box
from certcbf.problem.definition import Problem
from certcbf.problem.stated_data import with_data

PROBLEM = Problem(("x", "v"), ("u",), Box(np.zeros(2), np.ones(2)), Box(np.zeros(1), np.ones(1)))


@pytest.fixture
def load(tmp_path):
    """Loads `content`, or else a file in `tmp_path`, as rows (x, v, u, x_next, v_next)."""

    def load(content=None, file="data.csv", **options):
        if content is not None:
            (tmp_path / file).write_bytes(content.encode() if isinstance(content, str) else content)
        problem = with_data(PROBLEM, {"file": file, **options}, tmp_path)
        samples = problem.plant.records
        rows = np.hstack([samples.states, samples.inputs, samples.successors])
        return rows.tolist(), "\n".join(problem.notes)

    return load
