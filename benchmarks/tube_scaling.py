"""How the rule `tube` grows with the count of states, on a row of masses joined by springs."""

import json
import re
import sys
import tempfile
from pathlib import Path

from processes import certcbf

STATES = (4, 8, 12, 20, 30, 40)


def chain(masses):
    """A problem file: unit masses and springs between two walls, with a force on every other one.

    The springs have no damping, and each mass is disturbed by up to 1% of the largest force.
    """
    positions = ["0", *(f"p{k}" for k in range(masses)), "0"]
    names, ode = [], []
    for k in range(masses):
        left, here, right = positions[k : k + 3]
        names += [here, f"v{k}"]
        ode += [f"v{k}", f"{left} - 2*{here} + {right}" + ("" if k % 2 else f" + f{k}")]
    forces = [f"f{k}" for k in range(0, masses, 2)]
    tables = {
        "state": {"names": names, "lower": [-1] * len(names), "upper": [1] * len(names)},
        "input": {"names": forces, "lower": [-1] * len(forces), "upper": [1] * len(forces)},
        "model": {"period": 0.25, "ode": ode},
        "bounds": {"disturbance": [0.0003125, 0.0025] * masses},
    }
    return "\n".join(
        f"[{name}]\n" + "".join(f"{key} = {json.dumps(value)}\n" for key, value in table.items())
        for name, table in tables.items()
    )


def measure(problem):
    """One `certcbf learn --rule tube`, which checks what it writes, and one `certcbf check`."""
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "certificate.json")
        learn = certcbf("learn", problem, "-o", path, "--rule", "tube", "--quiet")
        check = certcbf("check", path, "--json")
        text = path.read_text()
    return {
        "volume": check.json()["volume"],
        "plan": len(json.loads(re.search(r'^"box":(.*),$', text, re.M)[1])["lower"]),
        "learn_s": learn.seconds,
        "check_s": check.seconds,
        "peak_mb": max(learn.megabytes, check.megabytes),
        "file_mb": len(text) / 1e6,
    }


def measure_chain(states):
    with tempfile.TemporaryDirectory() as folder:
        problem = Path(folder, "chain.toml")
        problem.write_text(chain(states // 2))
        return {"states": states} | measure(problem)


if __name__ == "__main__":
    for states in map(int, sys.argv[1:] or STATES):
        print(json.dumps(measure_chain(states)), flush=True)
