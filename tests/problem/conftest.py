import pytest

from certcbf import load_problem


@pytest.fixture
def load(tmp_path):
    def run(text, encoding="utf-8"):
        (tmp_path / "p.toml").write_bytes(text.encode(encoding))
        return load_problem(tmp_path / "p.toml")

    return run
