"""Files and a program from the first release, commit ebdef6e. Never edit them to pass a test."""

import runpy
import shutil
from pathlib import Path

import pytest

import certcbf
from certcbf.plants.simulator import Simulator


@pytest.fixture(autouse=True)
def stored(tmp_path, monkeypatch):
    monkeypatch.chdir(shutil.copytree(Path(__file__).with_name("release-1"), tmp_path / "copy"))


@pytest.mark.parametrize(
    ("name", "rule", "volume"),
    [
        ("slide.json", "reach", 3.4664070098134427),
        ("simulated.json", "theorem1", 2.0),
        ("logged.json.gz", "reach", 1.99999993333332),
    ],
)
def test_a_certificate_still_holds_for_its_problem_file(name, rule, volume):
    report = certcbf.check(name, problem=f"{name.partition('.')[0]}.toml")
    assert (report.verdict, report.rule, report.volume) == ("valid", rule, volume)


@pytest.mark.parametrize("name", ["slide", "simulated", "logged"])
def test_a_problem_file_still_gets_a_certificate_of_version_1(name):
    assert b'"version":1,' in certcbf.learn(f"{name}.toml").data


def test_a_checkpoint_still_spares_every_call(monkeypatch):
    before = Path("samples.jsonl").read_bytes()
    monkeypatch.setattr(Simulator, "step", lambda *_: pytest.fail("the simulator was called"))
    assert certcbf.learn("simulated.toml", checkpoint="samples.jsonl").volume == 2
    assert Path("samples.jsonl").read_bytes() == before


def test_the_program_still_runs(monkeypatch):
    monkeypatch.setenv("MPLBACKEND", "Agg")
    assert runpy.run_path("program.py")["certificate"].report.valid
