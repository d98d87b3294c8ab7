"""`python -m certcbf_checker CERT.json [--json]`."""

import argparse
import sys

from certcbf_checker.verdict import check_file


def main() -> int:
    parser = argparse.ArgumentParser(
        prog="python -m certcbf_checker",
        description="Prove a certcbf certificate in exact arithmetic.",
        epilog="Exit: 0 valid, 1 invalid or empty, 2 malformed, 3 inconclusive.",
        allow_abbrev=False,
    )
    parser.add_argument("certificate", help="a JSON certificate, gzipped or not")
    parser.add_argument("--json", action="store_true", help="print the report as one JSON object")
    arguments = parser.parse_args()
    try:
        report = check_file(arguments.certificate)
        print(report.to_json() if arguments.json else report.to_text(), flush=True)
    except (KeyboardInterrupt, OSError):
        print("inconclusive: interrupted", file=sys.stderr)
        return 3
    return report.exit_code


if __name__ == "__main__":
    sys.exit(main())
