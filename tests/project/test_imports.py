"""Imports run one way, and the heavy ones wait until a command needs them."""

import ast
import subprocess
import sys
from pathlib import Path

import pytest

import certcbf

PACKAGE = Path(certcbf.__file__).parent
LAYERS = ["expressions", "mesh", "data", "plants", "problem", "samples", "certificate", "sets"]
LAYERS += ["identify", "learning", "importing", "audit", "export", "visuals", "cli"]
CASE = Path(__file__).parents[1] / "cases" / "valid-controlled.json"


def imported(path):
    for node in ast.walk(ast.parse(path.read_text())):
        if isinstance(node, ast.ImportFrom):
            yield from (f"{node.module}.{alias.name}" for alias in node.names)
        elif isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)


def loaded_by(*words):
    code = "import sys; from certcbf.cli import main; print(main(sys.argv[1:]), *sys.modules)"
    printed = subprocess.check_output([sys.executable, "-c", code, *words], text=True)
    status, *modules = printed.splitlines()[-1].split()
    assert status == "0"
    return set(modules)


@pytest.mark.parametrize("layer", LAYERS[:-1])
def test_no_layer_imports_a_later_one(layer):
    later = tuple(f"certcbf.{name}." for name in LAYERS[LAYERS.index(layer) + 1 :])
    names = {name for path in (PACKAGE / layer).rglob("*.py") for name in imported(path)}
    assert names
    assert [name for name in names if name.startswith(later)] == []


def test_the_learners_borrow_nothing_from_the_checker():
    paths = [
        path
        for layer in ("mesh", "learning/reach", "learning/theorem1")
        for path in (PACKAGE / layer).rglob("*.py")
    ]
    assert [path for path in paths if "certcbf_checker" in " ".join(imported(path))] == []


def test_a_plain_check_loads_no_numpy():
    assert "numpy" not in loaded_by("check", CASE)


def test_the_sweep_loads_no_solver_and_no_plotting(tmp_path):
    modules = loaded_by("learn", "double-integrator", "--cells", "10", "-o", tmp_path / "c.json")
    assert not modules & {"cvxpy", "matplotlib", "sympy", "z3", "onnx", "h5py", "openpyxl"}


def test_every_public_name_exists_and_is_documented():
    assert [name for name in certcbf.__all__ if not getattr(certcbf, name).__doc__] == []
