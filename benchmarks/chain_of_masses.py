"""A row of masses joined by springs, of any length."""

import json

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
