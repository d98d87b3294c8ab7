"""From JSON to a rule's `Statement`. This settles shapes and index ranges, and proves nothing."""

from certcbf_checker.certificate import Statement
from certcbf_checker.fields import choice, record
from certcbf_checker.reading import MalformedError, load_json
from certcbf_checker.rules import RULES
from certcbf_checker.statement import Reader

_HEADER = ("format", "version", "rule")
_SETS = ("state_set", "input_set")
_OPTIONAL = ("disturbance", "keep", "estimated", "meta")


def parse(data: bytes) -> Statement:
    """Raise `MalformedError` unless `data` has the shape of a certificate."""
    top = load_json(data)
    if not isinstance(top, dict):
        raise MalformedError("the file must hold one JSON object")
    record("", top, _HEADER, optional=top)
    choice("format", top["format"], "certcbf-certificate")
    rule = RULES[choice("rule", top["rule"], *RULES)]
    optional = rule.optional[choice("version", top["version"], *rule.optional)]
    record("", top, _HEADER + _SETS + rule.required, _OPTIONAL + optional)
    if not isinstance(top.get("meta", {}), dict):
        raise MalformedError("meta: expected an object")
    return rule.read(Reader(top, rule.max_dimension))
