"""The table of rules that Z3 can check."""

from certcbf.audit.z3.reach import check_reach
from certcbf.audit.z3.theorem1 import check_theorem1

RULES = {"theorem1": check_theorem1, "reach": check_reach}
