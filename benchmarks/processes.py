"""Whole processes, timed. Nothing heavy is imported here: a child's peak counts its parent's."""

import json
import os
import subprocess
import sys
import tempfile
import time
from dataclasses import dataclass
from pathlib import Path

HERE = Path(__file__).resolve().parent
_COMMAND = Path(sys.executable).with_name("certcbf")


@dataclass(frozen=True)
class Run:
    seconds: float
    megabytes: float
    output: str
    code: int

    def json(self):
        return json.loads(self.output)


@dataclass(frozen=True)
class Result:
    """One `certcbf learn`, which checks what it writes, and one `certcbf check` of that file."""

    learn: Run
    check: Run
    volume: float
    simplices: int
    samples: int
    file_megabytes: float

    @property
    def peak(self):
        return max(self.learn.megabytes, self.check.megabytes)


def run(*command, repeats=1):
    """The run with the median wall time."""
    runs = sorted((_once(list(map(str, command))) for _ in range(repeats)), key=lambda r: r.seconds)
    for each in runs:
        if each.code:
            raise SystemExit(f"{' '.join(map(str, command))} exited with {each.code}")
    return runs[len(runs) // 2]


def certcbf(*words, **options):
    return run(_COMMAND, *words, **options)


def script(name, *words, **options):
    return run(sys.executable, HERE / name, *words, **options)


def script_json(name, *words):
    return script(name, *words).json()


def learn_and_check(problem, *flags, repeats=1):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "certificate.json")
        learn = certcbf("learn", problem, "-o", path, "--quiet", *flags, repeats=repeats)
        check = certcbf("check", path, "--json", repeats=repeats)
        counts = script_json("sizes.py", path)
        volume = check.json()["volume"]
        return Result(learn, check, volume, *counts, path.stat().st_size / 1e6)


def _once(command):
    print(*command[1:], file=sys.stderr)
    start = time.perf_counter()
    with subprocess.Popen(command, stdout=subprocess.PIPE, text=True) as process:
        output = process.stdout.read()
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    return Run(time.perf_counter() - start, usage.ru_maxrss / 1024, output, process.returncode)
