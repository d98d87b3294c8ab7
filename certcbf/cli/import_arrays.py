"""`certcbf import`."""

import argparse

from certcbf.certificate.document import Certificate
from certcbf.certificate.storage import require_replaceable, stored_form
from certcbf.errors import InputError
from certcbf.importing.assembly import assemble
from certcbf.importing.source import FIELDS, Source


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.epilog = f"The fields are {', '.join(FIELDS)}."
    parser.add_argument(
        "arrays", metavar="FILE", help="a .mat file of any version, or an .npz file"
    )
    parser.add_argument("-o", "--output", required=True, metavar="CERT", help="the file to write")
    parser.add_argument(
        "--name",
        action="append",
        default=[],
        metavar="FIELD=VARIABLE",
        help="read a field from a variable of another name; may be repeated",
    )
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="FIELD=VALUE",
        help="give a field here, such as L=0.6 or state_lower=-1,-1; may be repeated",
    )
    parser.add_argument(
        "--index-base", type=int, choices=(0, 1), help="the first index; by default it is detected"
    )


def run(arguments: argparse.Namespace) -> int:
    output = arguments.output
    require_replaceable(output)
    source = Source(
        arguments.arrays, _pairs("--name", arguments.name), _pairs("--set", arguments.set)
    )
    data = assemble(source, arguments.index_base)
    certificate = Certificate.from_bytes(stored_form(data, output))
    certificate.save(output)
    print(*source.notes, f"wrote {output}", certificate.report.to_text(), sep="\n")
    return certificate.report.exit_code


def _pairs(flag: str, words: list[str]) -> dict[str, str]:
    pairs: dict[str, str] = {}
    for word in words:
        field, _, value = (part.strip() for part in word.partition("="))
        if not value:
            raise InputError(f"{flag} needs a field, '=' and a value, not {word!r}")
        if field in pairs:
            raise InputError(f"{flag} gives {field!r} twice")
        pairs[field] = value
    return pairs
