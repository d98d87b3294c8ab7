import gzip
import hashlib
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

from certcbf import Certificate, InputError, NoSafeSetError, check, learn
from certcbf.certificate.mesh_view import mesh_view
from certcbf.cli import main
from certcbf.learning import learn as learning
from certcbf.learning.rule import Request
from certcbf.learning.theorem1.rule import RULE
from certcbf.progress import TimeLimitError
from learning.plants import TURN, recorded, turning

STATES = np.random.default_rng(0).uniform([-0.4, -1], [1, 0.4], (600, 2))


@pytest.fixture
def good():
    return next(RULE.outcomes(turning(), Request()))


def unsound(outcome):
    found = outcome.candidate
    return replace(outcome, candidate=replace(found, W=found.W - 1, volume=9.0))


def script(monkeypatch, found, ending=None):
    """Put a learner that yields `found` and raises `ending` in place of the real ones."""

    def run(*_):
        yield from found
        if ending:
            raise ending

    monkeypatch.setattr(RULE, "outcomes", run)


@pytest.mark.parametrize(
    ("name", "target"),
    [
        ("linear", 0.84),
        ("nonlinear", 3.39),
        ("controlled", 1.18),
        ("obstacle", 11.9),
        ("van-der-pol", 8),
    ],
)
def test_the_stored_certificates_hold_for_their_examples(name, target):
    report = check(Path(__file__).parents[2] / "certificates" / f"{name}.json", problem=name)
    assert report.valid and report.volume >= target


def test_a_set_that_fails_the_check_gives_way_to_the_next_best(monkeypatch, good):
    script(monkeypatch, [good, unsound(good)])
    assert learn(turning()).volume == pytest.approx(good.candidate.volume)


def test_nothing_is_written_that_fails_the_check(monkeypatch, good, tmp_path, capsys):
    script(monkeypatch, [unsound(good)])
    assert main(["learn", "linear", "-o", str(tmp_path / "c.json")]) == 1
    assert "checker refused" in capsys.readouterr().err and not list(tmp_path.iterdir())


@pytest.mark.parametrize("ending", [KeyboardInterrupt, TimeLimitError])
def test_a_stopped_run_keeps_its_best_set(monkeypatch, good, ending):
    script(monkeypatch, [good], ending)
    assert learn(turning()).report.valid


def test_only_a_second_interrupt_of_the_final_check_gives_the_set_up(monkeypatch, good):
    real, interrupts = learning.certcbf_checker.check, [KeyboardInterrupt]

    def interrupted(data, **options):
        if interrupts:
            raise interrupts.pop()
        return real(data, **options)

    script(monkeypatch, [good])
    monkeypatch.setattr(learning.certcbf_checker, "check", interrupted)
    assert learn(turning()).report.valid and not interrupts
    interrupts += [KeyboardInterrupt] * 2
    with pytest.raises(KeyboardInterrupt):
        learn(turning())


def test_a_run_stopped_before_any_set_says_so(monkeypatch):
    with pytest.raises(NoSafeSetError, match="time limit"):
        learn("linear", time_limit=1e-9)
    script(monkeypatch, [], KeyboardInterrupt)
    with pytest.raises(KeyboardInterrupt):
        learn("linear")


@pytest.mark.parametrize("rule", ["theorem1", "reach"])
@pytest.mark.parametrize("problem", [turning(lipschitz=0.4), recorded(STATES, lipschitz=0.4)])
def test_a_bound_that_the_samples_contradict_is_refused(problem, rule):
    with pytest.raises(InputError, match=r"lipschitz of at least 0\.4472"):
        learn(problem, rule=rule)


@pytest.mark.parametrize(
    ("problem", "arguments", "rule"),
    [
        (turning(), {}, "theorem1"),
        (turning(jacobian=(TURN, TURN)), {}, "reach"),
        (turning(lipschitz=None), {}, "reach"),
        (turning(lipschitz=None), {"rule": "theorem1"}, "theorem1"),
        (turning(lipschitz=0.01), {"derive_bounds": True}, "reach"),
    ],
)
def test_the_rule_follows_the_bounds(problem, arguments, rule):
    assert learn(problem, **arguments).rule == rule


def test_estimated_bounds_are_called_estimates():
    certificate = learn(recorded(STATES, lipschitz=None), rule="theorem1", estimate_bounds=True)
    assert certificate.estimated and "ESTIMATES" in certificate.report.to_text()


@pytest.mark.parametrize(
    ("problem", "arguments", "message"),
    [
        ("linear", {"rule": "other"}, "rule must be"),
        ("linear", {"method": "other"}, "method must be"),
        ("linear", {"method": "ico", "rule": "reach"}, "only the rule theorem1"),
        ("linear", {"solver": "scs"}, "needs no solver"),
        ("linear", {"cells": 0}, "whole number"),
        ("linear", {"cells": 2.5}, "whole number"),
        ("linear", {"cells": [3, 3, 3]}, "each of the 2 states"),
        ("linear", {"cells": 10**6}, "too large"),
        ("linear", {"max_samples": True}, "whole number"),
        ("linear", {"time_limit": float("nan")}, "positive number"),
        ("linear", {"estimate_bounds": True}, r"needs a problem with \[data\]"),
        (7, {}, "must be a Problem"),
        (recorded(STATES), {"max_samples": 99}, "certcbf suggest"),
        (recorded(STATES), {"cells": 9}, "states are the mesh"),
        (recorded(STATES), {"checkpoint": "x"}, "samples of a model"),
        (recorded(STATES), {"derive_bounds": True}, "`next` expressions"),
        (recorded(STATES, lipschitz=None), {}, "prove nothing"),
        (
            recorded(STATES, lipschitz=None, jacobian=(TURN, TURN)),
            {"rule": "theorem1"},
            "needs `lip",
        ),
    ],
)
def test_wrong_calls_are_refused(problem, arguments, message):
    with pytest.raises(InputError, match=message):
        learn(problem, **arguments)


@pytest.mark.parametrize("name", ["c.json", "c.json.gz"])
def test_the_command_reports_on_the_bytes_that_it_writes_and_repeats_them(name, tmp_path, capsys):
    path, files = tmp_path / name, set()
    for _ in range(2):
        assert main(["learn", "linear", "--cells", "16,18", "--quiet", "-o", str(path)]) == 0
        files.add(path.read_bytes())
    (data,), (out, err) = files, capsys.readouterr()
    assert "verdict: valid" in out and "Lipschitz constant 0.5837" in out and not err
    assert hashlib.sha256(data).hexdigest() in out
    assert len(mesh_view(Certificate.load(path)).W) == 17 * 19


def test_the_command_replaces_nothing_but_a_certificate(tmp_path, capsys):
    path = tmp_path / "data.csv"
    path.write_text("x1,x1_next\n")
    assert main(["learn", "linear", "-o", str(path)]) == 2
    assert "not a certificate" in capsys.readouterr().err and path.read_text() == "x1,x1_next\n"


def test_a_certificate_gives_back_what_was_learned(good, tmp_path):
    problem = turning(name="turn", disturbance=0.001, keep=["x1 + x2/3 <= 2"])
    learn(problem).save(tmp_path / "c.gz")
    loaded = Certificate.from_bytes(gzip.decompress((tmp_path / "c.gz").read_bytes()))
    assert (loaded.name, loaded.disturbance, loaded.keep) == ("turn", 0.001, problem.keep)
    view = mesh_view(loaded)
    assert np.array_equal(view.mesh.vertices, good.candidate.mesh.vertices)
    assert np.allclose(view.successors.points, view.mesh.vertices @ TURN.T)
    assert view.mesh.sublevel_volume(view.W) == pytest.approx(loaded.volume)


def test_a_malformed_file_does_not_load(tmp_path):
    (tmp_path / "c.json").write_text("{}")
    with pytest.raises(InputError, match="malformed"):
        Certificate.load(tmp_path / "c.json")


def test_a_bound_that_the_checker_finds_refuted_ends_the_run(monkeypatch, good):
    found = good.candidate
    points = found.successors.points.copy()
    points[60] += 0.5
    refuted = replace(found, successors=replace(found.successors, points=points), volume=9.0)
    script(monkeypatch, [good, replace(good, candidate=refuted)])
    with pytest.raises(InputError, match=r"contradict a bound.*consistency, simplex"):
        learn(turning())
