"""Reading the fields that all rules have. This settles shapes, and proves nothing."""

from operator import gt
from typing import Any

from certcbf_checker.certificate import Box, Quadratic, Statement, Uncertainty, Vector
from certcbf_checker.fields import Numbers, choice, each, items, record
from certcbf_checker.reading import MalformedError


class Reader:
    """A file with `n` states and `m` inputs, neither over `limit`. `top` is its JSON object."""

    def __init__(self, top: dict[str, Any], limit: int) -> None:
        self.top, self.limit = top, limit
        self.numbers = Numbers()
        self.state_set = self.box("state_set", top["state_set"])
        self.n = len(items("state_set.lower", list(self.state_set.lower), least=1))
        self.input_set, self.m = self.input_values(top["input_set"])

    def statement(self) -> Statement:
        top = self.top
        return Statement(
            rule_name=top["rule"],
            state_set=self.state_set,
            input_set=self.input_set,
            disturbance=self.uncertainty("disturbance"),
            keep=each("keep", top.get("keep", []), self.quadratic),
            avoid=each("avoid", top.get("avoid", []), self.quadratics),
            estimated=choice("estimated", top.get("estimated", False), True, False),
        )

    def box(self, path: str, value: object, width: int | None = None) -> Box:
        fields = record(path, value, Box._fields)
        width = self.dimension(f"{path}.lower", fields["lower"]) if width is None else width
        box = Box(*(self.numbers.array(f"{path}.{k}", fields[k], width) for k in Box._fields))
        if any(map(gt, *box)):
            raise MalformedError(f"{path}: lower is above upper")
        return box

    def input_values(self, value: object) -> tuple[Box | frozenset[Vector], int]:
        if isinstance(value, dict) and "values" in value:
            path = "input_set.values"
            rows = items(path, record("input_set", value, ["values"])["values"], least=1)
            m = self.dimension(f"{path}[0]", rows[0])
            return frozenset(self.numbers.array(path, rows, len(rows), m)), m
        box = self.box("input_set", value)
        return box, len(box.lower)

    def uncertainty(self, name: str) -> Uncertainty:
        value = self.top.get(name, 0)
        shape = [self.n] if isinstance(value, list) else []
        result: Uncertainty = self.numbers.array(name, value, *shape)
        return result

    def quadratic(self, path: str, value: object) -> Quadratic:
        fields, n = record(path, value, ("linear", "constant"), ["quadratic"]), self.n
        return Quadratic(
            self.numbers.array(f"{path}.quadratic", fields.get("quadratic", [[0] * n] * n), n, n),
            self.numbers.array(f"{path}.linear", fields["linear"], n),
            self.numbers.fraction(f"{path}.constant", fields["constant"]),
        )

    def quadratics(self, path: str, value: object) -> list[Quadratic]:
        return each(path, value, self.quadratic, least=1)

    def dimension(self, path: str, value: object) -> int:
        length = len(items(path, value))
        if length > self.limit:
            raise MalformedError(f"{path}: the dimension is over the limit of {self.limit}")
        return length
