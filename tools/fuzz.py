"""Coverage-guided fuzzing of the checker with atheris: `python tools/fuzz.py FOLDER [-flag=value]`.

FOLDER keeps the corpus and any input that fails. The flags are libFuzzer's.
"""

import gzip
import json
import re
import sys
from pathlib import Path
from random import Random

import atheris

ROOT = Path(__file__).resolve().parents[1]
sys.path[:0] = [str(ROOT / "checker"), str(ROOT / "tests")]

with atheris.instrument_imports(include=["certcbf_checker"]):
    from certcbf_checker import check

from checker.build import encode  # noqa: E402
from checker.full import FULL  # noqa: E402
from checker.test_tables import CASES  # noqa: E402

DEFAULTS = ["-max_total_time=600", "-timeout=60", "-max_len=4096", "-print_final_stats=1"]
TOKEN = re.compile(rb'"[^"]*"|[-+.\w]+|\[[^][]*\]')
ODD = b'0 1 -1 2 0.5 1e400 1e-400 "1/3" "1/0" NaN true null [] [[]] {} "\\u0031/1"'.split()


def mutate(data, limit, seed):
    """Most changes of bytes only break the JSON, so mostly swap a whole value for another."""
    random, tokens = Random(seed), list(TOKEN.finditer(data))
    if not tokens or random.randrange(4) == 0:
        return atheris.Mutate(data, limit)
    old = random.choice(tokens)
    alike = [token[0] for token in tokens if token[0].startswith(b"[") == old[0].startswith(b"[")]
    new = random.choice(random.choice([ODD, alike, [old[0] + b"," + old[0]]]))
    return (data[: old.start()] + new + data[old.end() :])[:limit]


def examine(data):
    report = check(data)
    if report.verdict == "inconclusive" or not report.to_text().isascii():
        raise RuntimeError(report)
    json.dumps(json.loads(report.to_json()), allow_nan=False)


def main():
    if len(sys.argv) < 2 or sys.argv[1].startswith("-"):
        sys.exit(__doc__)
    folder = Path(sys.argv[1])
    corpus = folder / "corpus"
    corpus.mkdir(parents=True, exist_ok=True)
    seeds = [encode(d) for d in (*FULL.values(), *(case.accepted for case in CASES.values()))]
    seeds += [gzip.compress(seeds[0], mtime=0), seeds[2].decode().encode("utf-16")]
    for number, seed in enumerate(seeds):
        (corpus / f"seed-{number}").write_bytes(seed)
    arguments = [sys.argv[0], str(corpus), f"-artifact_prefix={folder}/", *DEFAULTS, *sys.argv[2:]]
    atheris.Setup(arguments, examine, custom_mutator=mutate)
    atheris.Fuzz()


if __name__ == "__main__":
    main()
