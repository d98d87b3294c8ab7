"""Measure everything, and write the tables of docs/benchmarks.md. Linux only."""

import argparse
import re

from processes import PAGE
from tables import TABLES


def markdown(rows):
    header, *body = ([_cell(value) for value in row] for row in rows)
    lines = [header, ["---"] * len(header), *body]
    return "\n".join(f"| {' | '.join(line)} |" for line in lines)


def _cell(value):
    if isinstance(value, int):
        return f"{value:,}"
    return f"{float(f'{value:.3g}'):g}" if isinstance(value, float) else value


def main():
    tables = {table.__name__: table for table in TABLES}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=tables, default=list(tables), metavar="TABLE")
    for name in parser.parse_args().only:
        text = markdown(tables[name]())
        before, after = re.split(f"<!-- {name} -->.*?<!-- end -->", PAGE.read_text(), flags=re.S)
        draft = PAGE.with_suffix(".tmp")
        draft.write_text(f"{before}<!-- {name} -->\n{text}\n<!-- end -->{after}")
        draft.replace(PAGE)


if __name__ == "__main__":
    main()
