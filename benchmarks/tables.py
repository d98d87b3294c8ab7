"""One function for each table of docs/benchmarks.md. Each yields a header and then its rows."""

import os
import platform
from functools import cache
from pathlib import Path

from processes import HERE, certcbf, learn_and_check, script, script_json

_THEOREM1, _REACH, _DERIVED = (), ("--rule", "reach"), ("--derive-bounds",)
_LABELS = {_THEOREM1: "theorem1, L", _REACH: "reach, L", _DERIVED: "reach, derived"}
# An example, its flags, and the volume that is aimed at.
_VOLUMES = [
    ("linear", _THEOREM1, 0.84),
    ("nonlinear", _THEOREM1, 3.39),
    ("controlled", _THEOREM1, 1.18),
    ("linear", _REACH, 1.06),
    ("nonlinear", _REACH, 3.52),
    ("controlled", _REACH, 1.27),
    ("linear", _DERIVED, 1.16),
    ("nonlinear", _DERIVED, 3.64),
    ("controlled", _DERIVED, 1.31),
    ("double-integrator", _DERIVED, 3.64),
    ("boost-converter", _DERIVED, 0.1483),
    ("pendulum", _DERIVED, 2.30),
    ("van-der-pol", _DERIVED, 10.9),
    ("julia", _DERIVED, 1.28),
    ("obstacle", _DERIVED, None),
    ("cruise-control", _DERIVED, None),
    ("triple-integrator", _DERIVED, 5.12),
    ("double-integrator-4d", _DERIVED, 6.7),
]
_ICO_SECONDS = 900
_result = cache(learn_and_check)


@cache
def _maximal(name):
    return script_json("maximal.py", name)


def _share(volume, name):
    return f"{volume / _maximal(name)[0]:.1%}"


def machine():
    yield "processor", "cores", "Python"
    name = Path("/proc/cpuinfo").read_text().partition("model name")[2].partition("\n")[0]
    yield name.strip("\t: ") or platform.machine(), os.cpu_count(), platform.python_version()


def volumes():
    yield (
        *("example", "rule, bounds", "volume", "target", "of maximal", "samples"),
        *("learn, s", "check, s", "peak, MB", "file, MB"),
    )
    for name, flags, target in _VOLUMES:
        r = _result(name, *flags)
        yield (
            *(name, _LABELS[flags], f"{r.volume:.5g}", str(target or ""), _share(r.volume, name)),
            *(r.samples, r.learn.seconds, r.check.seconds, round(r.peak), r.file_megabytes),
        )


def maximal():
    yield "example", "maximal volume", "method"
    for name in dict.fromkeys([*(row[0] for row in _VOLUMES), "oscillator"]):
        volume, method = _maximal(name)
        yield name, f"{volume:.5g}", method


def adaptive():
    yield "example", "rule", "uniform: samples", "volume", "adaptive: samples", "volume"
    for name, flags, budget in (
        ("linear", _THEOREM1, ("--cells", "5", "--max-samples", "453")),
        ("nonlinear", _THEOREM1, ("--max-samples", "3400")),
        ("van-der-pol", _DERIVED, ("--max-samples", "4000")),
    ):
        even, fitted = _result(name, *flags), _result(name, *flags, *budget)
        sizes = (even.samples, f"{even.volume:.5g}", fitted.samples, f"{fitted.volume:.5g}")
        yield name, _LABELS[flags], *sizes


def data():
    yield "data", "samples", "volume", "target", "of maximal", "learn, s", "peak, MB"
    for label, function, name, target in (
        ("pendulum, random, noise 1e-4", "random_pendulum", "pendulum", "60%"),
        ("oscillator, 51 by 51 grid", "oscillator_grid", "oscillator", 23),
    ):
        run = script("from_data.py", function)
        count, volume = run.json()
        shown = f"{volume:.5g}", target, _share(volume, name)
        yield label, count, *shown, run.seconds, round(run.megabytes)


def methods():
    yield (
        *("example", "`sweep`: volume", "search, s", "with check, s"),
        *("`ico`: volume", "search, s", "with check, s", "ratio of searches"),
    )
    for name in ("linear", "controlled", "nonlinear"):
        runs = [script_json("solvers.py", name, "sweep") for _ in range(5)]
        sweep = sorted(runs, key=lambda run: run[1])[2]
        ico = script_json("solvers.py", name, "ico", _ICO_SECONDS)
        cells = [(f"{volume:.5g}", *times) for volume, *times in (sweep, ico)]
        yield name, *cells[0], *cells[1], round(ico[1] / sweep[1])


def peer():
    yield "example", "tool", "area", "whole process, s", "peak, MB"
    for name, horizons in (("double-integrator", [2]), ("pendulum", [1.5, 3])):
        own = _result(name, repeats=3)
        yield name, "certcbf", f"{own.volume:.4g}", own.learn.seconds, round(own.learn.megabytes)
        for horizon in horizons:
            run = script("peer.py", name, horizon, repeats=3)
            label = f"hj_reachability, horizon {horizon} s"
            yield name, label, f"{run.json():.4g}", run.seconds, round(run.megabytes)


def scaling():
    yield (
        *("example", "simplices", "learn, s", "learn, MB", "check, s", "check, MB"),
        *("simplices checked a second", "growth: most time, most memory"),
    )
    # Each grid has ten times the samples of the one before.
    for name in ("nonlinear", "double-integrator"):
        before = None
        for cells in (70, 224, 710):
            r = _result(name, "--cells", str(cells))
            now = (
                r.learn.seconds,
                round(r.learn.megabytes),
                r.check.seconds,
                round(r.check.megabytes),
            )
            ratios = [a / b for a, b in zip(now, before or ())]
            growth = f"{max(ratios[::2]):.1f}, {max(ratios[1::2]):.1f}" if ratios else ""
            yield name, r.simplices, *now, int(round(r.simplices / r.check.seconds, -2)), growth
            before = now


def commands():
    yield "job", "measured", "target"
    small, large = (HERE.parent / "certificates" / f"{n}.json" for n in ("linear", "nonlinear"))
    for label, words, repeats, target in (
        ("`certcbf --help`", ["--help"], 9, "0.3 s"),
        ("`certcbf check` of linear", ["check", small], 9, "0.3 s"),
        ("`check --problem` of nonlinear", ["check", large, "--problem", "nonlinear"], 1, ""),
        ("`check --z3` of nonlinear", ["check", large, "--z3"], 1, "300 s"),
    ):
        yield label, f"{certcbf(*words, repeats=repeats).seconds:.3g} s", target
    control = script_json("control.py")
    for label, key, target in (
        ("pendulum's filter, input kept", "filter_unchanged_us", "200 µs"),
        ("pendulum's filter, input changed", "filter_changed_us", "200 µs"),
        ("pendulum's C lookup", "c_lookup_us", "2 µs"),
    ):
        yield label, f"{control[key]:.3g} µs", target
    for kind, load in script_json("load_rows.py").items():
        measured = f"{load['seconds']:.3g} s, {load['megabytes']:.0f} MB"
        yield f"loading a CSV {kind} of a million rows", measured, "30 s, 2 GB"


TABLES = [machine, volumes, maximal, adaptive, data, methods, peer, scaling, commands]
