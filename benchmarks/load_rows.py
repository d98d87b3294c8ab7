"""Time and peak memory of loading a million rows: `python benchmarks/load_rows.py`."""

import json
import subprocess
import sys
import tempfile
from pathlib import Path

import numpy as np

# A process of its own, so that the peak is that of the loading alone. It is read from Linux,
# because `ru_maxrss` would include the parent's.
_LOAD = """
import json, sys, time
from pathlib import Path
from certcbf.data.section import load_data
start = time.process_time()
samples, _ = load_data({"file": sys.argv[1]}, Path(), ["angle", "rate"], ["torque"])
seconds = time.process_time() - start
megabytes = int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1024
print(json.dumps({"transitions": len(samples.states), "seconds": seconds, "megabytes": megabytes}))
"""


def measure(rows: int = 1_000_000) -> dict[str, dict[str, float]]:
    """For a `table` and a `log` in CSV: `transitions`, CPU `seconds`, `megabytes`."""
    values = np.random.default_rng(0).uniform(-1, 1, (rows, 5))
    files = {
        "table": ("angle,rate,torque,angle_next,rate_next", values),
        "log": ("time,angle,rate,torque", np.column_stack([np.arange(rows) / 200, values[:, :3]])),
    }
    results = {}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "rows.csv")
        for name, (header, table) in files.items():
            np.savetxt(path, table, delimiter=",", header=header, comments="")
            printed = subprocess.check_output([sys.executable, "-c", _LOAD, path])
            results[name] = json.loads(printed)
    return results


if __name__ == "__main__":
    print(json.dumps(measure(), indent=2))
