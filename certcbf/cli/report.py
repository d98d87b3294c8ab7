"""`certcbf report`."""

import argparse

from certcbf.cli.plot import deliver, open_certificate, open_problem, require_output
from certcbf.jobs import add_job_arguments


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("certificate", metavar="CERT", help="a certificate, valid or not")
    parser.add_argument("-o", "--output", required=True, metavar="FILE", help="an .html file")
    parser.add_argument(
        "--problem", metavar="P", help="bind the claim to this problem file or example"
    )
    parser.add_argument("--z3", action="store_true", help="also ask Z3 for a second opinion")
    add_job_arguments(parser, "the checker's work")


def run(arguments: argparse.Namespace) -> int:
    require_output(arguments, ("html", "htm"))
    from certcbf.visuals.page import Audit, write_page

    problem = open_problem(arguments)
    certificate = open_certificate(arguments, problem, z3=arguments.z3)
    audit = Audit(arguments.certificate, arguments.problem, problem, arguments.z3)
    return deliver(arguments, certificate, write_page(certificate, audit))
