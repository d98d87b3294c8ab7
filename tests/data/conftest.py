import numpy as np
import pytest

from certcbf.data.section import load_data


@pytest.fixture
def load(tmp_path):
    """Loads `content`, or else a file in `tmp_path`, as rows (x, v, u, x_next, v_next)."""

    def load(content=None, file="data.csv", **options):
        if content is not None:
            (tmp_path / file).write_bytes(content.encode() if isinstance(content, str) else content)
        samples, notes = load_data({"file": file, **options}, tmp_path, ["x", "v"], ["u"])
        rows = np.hstack([samples.states, samples.inputs, samples.successors])
        return rows.tolist(), "\n".join(notes)

    return load
