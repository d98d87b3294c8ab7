"""A program that uses every public name, argument, command and flag of the first release."""

import contextlib
import io
import json
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import certcbf
import certcbf_checker
from certcbf.cli import main


def raised(kind, function, *arguments):
    try:
        function(*arguments)
    except kind as error:
        return error
    raise AssertionError(f"no {kind.__name__}")


def command(line):
    with contextlib.redirect_stdout(io.StringIO()) as printed:
        try:
            return main(line.split()), printed.getvalue()
        except SystemExit as stop:
            return stop.code, printed.getvalue()


assert isinstance(certcbf.__version__, str)
problem = certcbf.load_problem(source="slide.toml")
assert isinstance(problem, certcbf.Problem) and problem.notes == ()
assert (problem.name, problem.input_names) == ("slide", ("force",))

line = {"state_lower": [-1], "state_upper": [1], "state_names": ["x"], "name": "line"}
modelled = certcbf.make_problem(
    **line,
    input_lower=[-1],
    input_upper=[1],
    input_names=["u"],
    model=["x/2 + u/10"],
    cells=10,
    input_counts=3,
    lipschitz=0.6,
    jacobian=([[0.5, 0.1]], [[0.5, 0.1]]),
    hessian=0,
    bounds_in="state_and_input",
    estimated=True,
    noise=1e-6,
    disturbance=0.01,
    keep=["x <= 0.9"],
    avoid=["x <= -0.9"],
)
x = np.linspace(-1, 1, 21)
recorded = certcbf.make_problem(
    **line, input_values=[[0]], states=x, inputs=0 * x, successors=x / 2
)
assert certcbf.learn(recorded, estimate_bounds=True).estimated
assert certcbf.learn(modelled, rule="reach", derive_bounds=True, max_samples=90).volume > 1.5
with ThreadPoolExecutor(2) as threads:
    certificate = certcbf.learn(
        problem="simulated.toml",
        method="ico",
        solver="clarabel",
        cells=[10],
        time_limit=600,
        checkpoint="own.jsonl",
        compress=True,
        executor=threads,
        parts=2,
        progress=[].append,
    )
    assert certificate.rule == "theorem1"
    assert certcbf.check(certificate=certificate, executor=threads, parts=2, progress=[].append)

certificate = certcbf.learn(problem)
certificate.save(path="own.json.gz")
assert certcbf.Certificate.load(path="own.json.gz").volume == certificate.volume > 2
assert certcbf.Certificate.from_bytes(data=certificate.data).name == "slide"
assert (certificate.state_names, certificate.input_names) == (problem.state_names, ("force",))
fields = json.loads(certificate.data)
assert (fields["version"], certificate.rule) == (1, "reach")
assert len(fields["W"]) == len(fields["vertices"])

report = certcbf.check("simulated.json", problem="simulated.toml", z3=True, smtlib="queries")
assert isinstance(report, certcbf.Report) and report and report.valid and report.exit_code == 0
assert "valid" in report.to_text()
for key in ("verdict", "rule", "sha256", "claim", "assumptions", "notes", "volume", "margin"):
    assert key in json.loads(report.to_json()) and hasattr(certificate.report, key)
assert isinstance(certcbf_checker.check_file(path="slide.json"), certcbf_checker.Report)
(failure,) = certcbf_checker.check(data=b"{}").failures
assert isinstance(failure, certcbf_checker.Failure) and failure.check and failure.message
assert failure.simplex is failure.vertex is failure.amount is None

safe_set = certcbf.SafeSet(certificate=certificate)
assert safe_set.certificate is certificate
assert certcbf.SafeSet.load(path="slide.json").contains(x=[[0, 0], [1, 1]]).tolist() == [1, 0]
assert safe_set.W(x=[0, 0]) < 0 and safe_set.input(x=[0, 0]).shape == (1,)
assert safe_set.filter(x=[0, 0], u_nominal=[0.3]) == [0.3]
assert raised(certcbf.OutsideSafeSetError, safe_set.input, [1, 1]).state.tolist() == [1, 1]
assert isinstance(raised(certcbf.InputError, certcbf.load_problem, "missing.toml"), ValueError)
drifting = certcbf.make_problem(**line, model=["x + 1"], cells=8)
assert isinstance(raised(certcbf.NoSafeSetError, certcbf.learn, drifting), RuntimeError)

ax = Figure().subplots()
assert certcbf.plot(certificate, ax=ax, show="policy", input_name="force", at={}) is ax
assert certcbf.plot(
    certificate, axes=["speed", "position"], trajectories=2, steps=5, problem=problem
)

shutil.copy("slide.json", "cut.json")
Path("cut.json").write_bytes(Path("cut.json").read_bytes()[:99])
simplices = np.column_stack([np.arange(20), np.arange(1, 21)])
np.savez("a.npz", vertices=x, simplices=simplices, W=abs(x) - 0.9, successors=x / 2)
for words, code in [
    ("learn slide.toml -o a.json --rule reach --method sweep --cells 6,6 --quiet", 0),
    ("check a.json --json --problem slide.toml --jobs 1", 0),
    ("check a.json --problem simulated.toml", 1),
    ("check cut.json", 2),
    ("learn", 2),
    ("examples", 0),
    ("examples linear", 0),
    ("inspect logged.toml", 0),
    ("suggest logged.toml -o next.csv", 0),
    ("simulate slide.json --problem slide.toml", 0),
    ("import a.npz --set L=0.6 -o imported.json", 0),
    ("plot slide.json -o a.svg", 0),
    ("report slide.json -o a.html", 0),
    ("export slide.json -o a.c", 0),
    ("export slide.json -o a.onnx", 0),
]:
    assert command(words)[0] == code, words

for name, flags in json.loads(Path("flags.json").read_text()).items():
    assert set(flags) <= set(command(f"{name} --help")[1].replace(",", " ").split()), name
