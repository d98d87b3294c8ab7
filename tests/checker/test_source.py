"""The checker stands alone, and nothing inexact or optional lies on the way to a verdict."""

import ast
import shutil
import subprocess
import sys

import pytest

from checker.build import ROOT, encode, theorem1
from checker.full import FULL

PACKAGE = ROOT / "checker/certcbf_checker"
MODULES = {path.name: ast.parse(path.read_text()) for path in sorted(PACKAGE.glob("*.py"))}
# Every other `/` would turn two integers into a float. These divide a `Fraction`.
DIVISIONS = {"algebra.py": {"has_negative_blend"}, "theorem1.py": {"amount"}}


def nodes(name, *kinds):
    return [node for node in ast.walk(MODULES[name]) if isinstance(node, kinds)]


@pytest.mark.parametrize("name", MODULES)
def test_only_the_standard_library_is_imported(name):
    modules = [alias.name for node in nodes(name, ast.Import) for alias in node.names]
    modules += [node.module for node in nodes(name, ast.ImportFrom)]
    assert {m.split(".")[0] for m in modules} <= {*sys.stdlib_module_names, "certcbf_checker"}
    assert not {"eval", "exec", "compile", "__import__"} & {n.id for n in nodes(name, ast.Name)}


@pytest.mark.parametrize("name", MODULES)
def test_no_check_is_an_assertion_or_an_error_never_raised(name):
    assert not nodes(name, ast.Assert)
    for node in nodes(name, ast.Expr):
        assert not ast.unparse(node).startswith(("MalformedError(", "failure(", "Failure("))


@pytest.mark.parametrize("name", sorted(set(MODULES) - {"report.py"}))
def test_no_float_outside_the_report(name):
    assert not [node for node in nodes(name, ast.Constant) if isinstance(node.value, float)]
    assert "float" not in {node.id for node in nodes(name, ast.Name)}
    used = {n.attr for n in nodes(name, ast.Attribute) if ast.unparse(n.value) == "math"}
    used |= {a.name for n in nodes(name, ast.ImportFrom) if n.module == "math" for a in n.names}
    assert used <= {"factorial", "gcd", "isqrt", "lcm", "prod"}
    owners = [(node.name, node) for node in nodes(name, ast.FunctionDef)]
    owners += [(ast.unparse(node.targets[0]), node) for node in nodes(name, ast.Assign)]
    allowed = {
        n for owner, node in owners if owner in DIVISIONS.get(name, ()) for n in ast.walk(node)
    }
    divisions = {n for n in nodes(name, ast.BinOp, ast.AugAssign) if isinstance(n.op, ast.Div)}
    assert divisions <= allowed


def test_a_bare_python_runs_a_copy_of_the_package(tmp_path):
    shutil.copytree(PACKAGE, tmp_path / PACKAGE.name, ignore=shutil.ignore_patterns("__pycache__"))
    # -I drops the current folder from the path, -S every installed package, -O every assertion.
    start = "import runpy, sys; sys.path.append('.'); "
    start += "runpy.run_module('certcbf_checker', run_name='__main__')"
    for document, code in ((FULL["reach"], 0), (theorem1(rho=0), 1), ({}, 2)):
        (tmp_path / "c.json").write_bytes(encode(document))
        command = [sys.executable, "-I", "-S", "-O", "-bb", "-Werror", "-c", start, "c.json"]
        result = subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)
        assert (result.returncode, result.stderr) == (code, "")
        assert result.stdout.startswith("verdict: ")
