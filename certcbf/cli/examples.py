"""`certcbf examples`."""

import argparse

from certcbf.errors import InputError
from certcbf.problem.catalogue import examples


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("name", nargs="?", metavar="NAME", help="print this example's problem file")


def run(arguments: argparse.Namespace) -> int:
    texts = {name: path.read_text(encoding="utf-8") for name, path in examples().items()}
    if arguments.name is None:
        width = max(map(len, texts))
        for name, text in texts.items():
            print(f"{name:{width}}  {text.splitlines()[0].removeprefix('# ')}")
    elif arguments.name in texts:
        print(texts[arguments.name], end="")
    else:
        from certcbf.errors import did_you_mean

        hint = did_you_mean(arguments.name, texts) or f"; there are {', '.join(texts)}"
        raise InputError(f"there is no example {arguments.name!r}{hint}")
    return 0
