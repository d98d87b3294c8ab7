"""`python -m certcbf_checker CERT.json [--json | --verbose]`."""

import argparse
import sys
from typing import NoReturn

from certcbf_checker.report import Failure, Report
from certcbf_checker.verdict import check_file


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        if "--json" in sys.argv[1:]:
            print(Report(verdict="malformed", failures=(Failure("format", message),)).to_json())
            self.exit(2)
        super().error(message)


def main() -> int:
    parser = _Parser(
        prog="python -m certcbf_checker",
        description="Prove a certcbf certificate in exact arithmetic.",
        epilog="Exit: 0 valid, 1 invalid or empty, 2 malformed, 3 inconclusive.",
        allow_abbrev=False,
    )
    parser.add_argument("certificate", help="a JSON certificate, gzipped or not")
    parser.add_argument("--json", action="store_true", help="print the report as one JSON object")
    parser.add_argument("--verbose", action="store_true", help="print every number of the report")
    arguments = parser.parse_args()
    try:
        report = check_file(arguments.certificate)
        text = report.to_json() if arguments.json else report.to_text(verbose=arguments.verbose)
        print(text, flush=True)
    except (KeyboardInterrupt, OSError):
        print("inconclusive: interrupted", file=sys.stderr)
        return 3
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
