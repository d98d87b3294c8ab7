"""The trusted part of certcbf: it checks a certificate in exact arithmetic.

It uses the standard library alone. The public API is `check`, `check_file`, `Report` and `Failure`.
"""

from certcbf_checker.reading import MalformedError as MalformedError
from certcbf_checker.reading import decode as decode
from certcbf_checker.reading import read_file as read_file
from certcbf_checker.report import Failure, Report
from certcbf_checker.verdict import check, check_file

__all__ = ["Failure", "Report", "check", "check_file"]
