"""The table in docs/api.md is the public API."""

import re
from pathlib import Path

import certcbf

ROOT = Path(__file__).parents[2]
PAGE = (ROOT / "docs" / "api.md").read_text()
ROWS = dict(re.findall(r"^\| `(\w+)[^|]*\|[^|]*\|([^|]*)\|", PAGE, flags=re.M))


def listed(name):
    return set(re.findall(r"`(\w+)[`(]", ROWS[name]))


def test_the_table_lists_exactly_the_public_names():
    assert set(ROWS) == {*certcbf.__all__, "__version__"}


def test_the_listed_attributes_exist():
    safe_set = certcbf.SafeSet(ROOT / "tests" / "cases" / "valid-controlled.json")
    certificate, error = safe_set.certificate, certcbf.OutsideSafeSetError("")
    for value in (certcbf.load_problem("linear"), certificate, certificate.report, safe_set, error):
        names = listed(type(value).__name__)
        assert names and names <= set(dir(value))
    assert listed("SafeSet") == {name for name in dir(safe_set) if name[0] != "_"}
