"""`python -m certcbf_checker`, in this process."""

import io
import json
from contextlib import redirect_stderr, redirect_stdout
from unittest.mock import patch

import pytest

from certcbf_checker import __main__ as command
from checker.build import ROOT

VALID = str(ROOT / "tests/cases/valid-autonomous.json")
INVALID = str(ROOT / "tests/cases/invalid-boundary-1d.json")


def call(*arguments):
    """The exit code, and what was printed to each stream."""
    out, err = io.StringIO(), io.StringIO()
    with patch("sys.argv", ["checker", *arguments]), redirect_stdout(out), redirect_stderr(err):
        try:
            code = command.main()
        except SystemExit as stop:
            code = stop.code
    return code, out.getvalue(), err.getvalue()


@pytest.mark.parametrize(
    ("path", "code", "verdict"),
    [(VALID, 0, "valid"), (INVALID, 1, "invalid"), (VALID + ".absent", 2, "malformed")],
    ids=["valid", "invalid", "malformed"],
)
def test_exit_codes_and_output(path, code, verdict):
    text, machine = call(path), call(path, "--json")
    assert text[0] == machine[0] == code
    assert text[1].startswith(f"verdict: {verdict}\n")
    assert json.loads(machine[1])["verdict"] == verdict


def test_a_wrong_call_exits_2():
    for arguments in ([], [VALID, INVALID], [VALID, "--z3"], [VALID, "--js"]):
        code, out, err = call(*arguments)
        assert (code, out) == (2, "")
        assert err.startswith("usage: python -m certcbf_checker ")


def test_a_wrong_call_is_json_too():
    for arguments in (["--json"], [VALID, "--z3", "--json"]):
        code, out, err = call(*arguments)
        report = json.loads(out)
        assert (code, err, report["verdict"]) == (2, "", "malformed")
    assert report["failures"][0]["message"] == "unrecognized arguments: --z3"


def test_verbose():
    assert " in the 2-norm on [" in call(VALID, "--verbose")[1]
    assert " in the 2-norm on [" not in call(VALID)[1]


def test_help():
    code, out, _ = call("--help")
    assert code == 0
    for start in (
        "\nProve a certcbf",
        " a JSON certificate",
        " print the report",
        "\nExit: 0 valid",
    ):
        assert start in out


def test_an_interruption_exits_3():
    for error in (KeyboardInterrupt, BrokenPipeError):
        with patch.object(command, "check_file", side_effect=error):
            assert call(VALID) == (3, "", "inconclusive: interrupted\n")
