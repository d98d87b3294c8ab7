"""The table of rules that `learn` knows. No other module of this room asks for one by name."""

import importlib

from certcbf.learning.rule import Request, Rule
from certcbf.problem.definition import Problem

# In the order in which they are offered a problem. Each is a folder, imported when it is needed.
RULES = ("theorem1", "reach")
# The one rule that a method is for, if it is not for all.
METHODS = {"sweep": None, "ico": "theorem1"}


def rule_named(name: str) -> Rule:
    rule: Rule = importlib.import_module(f"certcbf.learning.{name}.rule").RULE
    return rule


def default_rule(problem: Problem, request: Request) -> Rule:
    return next(rule for rule in map(rule_named, RULES) if rule.is_default(problem, request))
