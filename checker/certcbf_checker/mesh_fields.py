"""Reading the fields of the rules on a mesh. This settles shapes and index ranges."""

from collections.abc import Callable
from fractions import Fraction
from typing import Any

from certcbf_checker.certificate import (
    TICKS,
    Bound,
    Box,
    Certificate,
    Envelope,
    Radii,
    ReachFields,
    Theorem1Fields,
)
from certcbf_checker.fields import Point, choice, columns, each, flatten, indices, items, record
from certcbf_checker.reading import MalformedError
from certcbf_checker.statement import Reader

_KINDS = ("lipschitz", "jacobian", "hessian")


def read_theorem1(reader: Reader) -> Certificate:
    parser = _Parser(reader)
    return parser.certificate(parser.theorem1_fields(), 1)


def read_reach(reader: Reader) -> Certificate:
    parser = _Parser(reader)
    return parser.certificate(parser.reach_fields(), TICKS)


class _Parser:
    def __init__(self, reader: Reader) -> None:
        self.reader, self.top, self.numbers = reader, reader.top, reader.numbers
        self.n, self.m = reader.n, reader.m
        self.vertices = self.rows("vertices", self.n)
        self.inputs = self.rows("inputs", self.m)
        self.count = len(items("simplices", self.top["simplices"], least=1))
        self.simplices, self.policy = self.simplices_and_policy()
        vertex, chosen, successor = columns("transitions", self.top["transitions"], 3)
        self.recorded = self.pairs("transitions", vertex, chosen)
        self.successors = self.numbers.read_rows("transitions[{}][2]", successor, self.n)

    def certificate(
        self, scaled_rule: Callable[[], Theorem1Fields | ReachFields], factor: int
    ) -> Certificate:
        numbers = self.numbers
        W = numbers.read("W[{}]", items("W", self.top["W"], len(self.vertices)))
        return Certificate(
            noise=self.reader.uncertainty("noise"),
            **vars(self.reader.statement()),
            scale=numbers.fix_scale(factor),
            vertices=numbers.scaled_rows(self.vertices),
            simplices=self.simplices,
            inputs=numbers.scaled_rows(self.inputs),
            transitions=dict(zip(self.recorded, numbers.scaled_rows(self.successors))),
            policy=self.policy,
            W=numbers.scaled(W),
            rule=scaled_rule(),
        )

    def theorem1_fields(self) -> Callable[[], Theorem1Fields]:
        """Read the fields now; the result builds them once the scale is known."""
        top, numbers = self.top, self.numbers
        for name in ("noise", "disturbance"):
            numbers.fraction(name, top.get(name, 0))
        gamma, c = (numbers.read(k + "[{}]", items(k, top[k], self.count)) for k in ("gamma", "c"))
        b, L, epsilon, rho = (numbers.fraction(k, top[k]) for k in ("b", "L", "epsilon", "rho"))
        bound = Bound(
            "lipschitz", _joint("lipschitz_in", top["lipschitz_in"]), self.reader.state_set, L
        )
        return lambda: Theorem1Fields(
            numbers.scaled(gamma), numbers.scaled(c), b, epsilon, rho, bound
        )

    def reach_fields(self) -> Callable[[], ReachFields]:
        """Read the fields now; the result builds them once the scale is known."""
        top, numbers = self.top, self.numbers
        bounds = each("bounds", top["bounds"], self.bound, least=1)
        bound = items("bound", top.get("bound", [0] * self.count), self.count)
        indices("bound[{}]", bound, len(bounds))
        owner, gamma, slope = columns("planes", top["planes"], 3)
        indices("planes[{}][0]", owner, self.count)
        numbers.read("planes[{}][1]", gamma)
        numbers.read_rows("planes[{}][2]", slope, self.n)
        samples = columns("samples", top.get("samples", []), 3)
        for column, width in enumerate((self.n, self.m, self.n)):
            numbers.read_rows(f"samples[{{}}][{column}]", samples[column], width)
        vertex, chosen, used, sources = columns("derived", top.get("derived", []), 4)
        pairs = self.pairs("derived", vertex, chosen, self.recorded)
        indices("derived[{}][2]", used, len(bounds))
        for row, source in enumerate(sources):
            path = f"derived[{row}][3]"
            indices(path + "[{}]", items(path, source, least=1), len(samples[0]))

        def build() -> ReachFields:
            planes: dict[int, list[tuple[int, Point]]] = {}
            for i, plane in zip(owner, zip(numbers.scaled(gamma), numbers.scaled_rows(slope))):
                planes.setdefault(i, []).append(plane)
            derived = dict(zip(pairs, zip(used, map(tuple, sources))))
            rows = list(zip(*map(numbers.scaled_rows, samples)))
            return ReachFields(bounds, bound, planes, rows, derived)

        return build

    def simplices_and_policy(self) -> tuple[list[Point], list[Point]]:
        simplices, width = self.top["simplices"], self.n + 1
        policy = items("policy", self.top["policy"], self.count)
        for name, rows, target in (
            ("simplices", simplices, self.vertices),
            ("policy", policy, self.inputs),
        ):
            indices(name + "[{}][{}]", flatten(name + "[{}]", rows, width), len(target), width)
        ordered_policy = [
            tuple(row if row.count(row[0]) == width else (u for _, u in sorted(zip(simplex, row))))
            for simplex, row in zip(simplices, policy)
        ]
        return list(map(tuple, map(sorted, simplices))), ordered_policy

    def pairs(
        self, name: str, vertex: list[Any], chosen: list[Any], taken: list[Any] | None = None
    ) -> list[tuple[int, int]]:
        indices(name + "[{}][0]", vertex, len(self.vertices))
        indices(name + "[{}][1]", chosen, len(self.inputs))
        pairs = list(zip(vertex, chosen))
        seen = set(taken or ())
        for row, pair in enumerate(pairs):
            if pair in seen:
                raise MalformedError(f"{name}[{row}]: this vertex and input are listed twice")
            seen.add(pair)
        return pairs

    def rows(self, name: str, width: int) -> list[Any]:
        return self.numbers.read_rows(name + "[{}]", items(name, self.top[name], least=1), width)

    def bound(self, path: str, value: object) -> Bound:
        newer, n = self.top["version"] == 2, self.n
        known = (*_KINDS, "envelope") if newer else _KINDS
        optional = (*known, "in", "region", *(("input_region", "error") if newer else ()))
        fields = record(path, value, ["sag"] if "period" in self.top else [], optional)
        kinds = [kind for kind in known if kind in fields]
        if len(kinds) != 1:
            raise MalformedError(f"{path}: expected exactly one of {', '.join(known)}")
        joint = _joint(f"{path}.in", fields.get("in", "state"))
        if joint and not isinstance(self.reader.input_set, Box):
            raise MalformedError(f"{path}.in: a bound in the input needs a box input_set")
        region = self.reader.box(f"{path}.region", fields.get("region", self.top["state_set"]), n)
        bound = self.with_zone(path, fields, Bound(kinds[0], joint, region))
        if bound.kind == "envelope" and "in" in fields:
            raise MalformedError(f"{path}.in: an envelope is always in state and input")
        path, value, d = f"{path}.{bound.kind}", fields[bound.kind], n + self.m if joint else n
        if bound.kind == "envelope":
            fields = record(path, value, ("A", "c", "e"), ("E", "z0"))
            A = self.numbers.array(f"{path}.A", fields["A"], n, n + self.m)
            c = self.numbers.array(f"{path}.c", fields["c"], n)
            return bound._replace(envelope=Envelope(A, c, self.radii(path, fields, n)))
        if bound.kind == "lipschitz":
            return bound._replace(lipschitz=self.numbers.fraction(path, value))
        if bound.kind == "hessian":
            return bound._replace(hessian=self.numbers.array(path, value, n, d, d))
        ends = record(path, value, Box._fields)
        lower, upper = (self.numbers.array(f"{path}.{k}", ends[k], n, d) for k in Box._fields)
        return bound._replace(lower=lower, upper=upper)

    def with_zone(self, path: str, fields: dict[str, Any], bound: Bound) -> Bound:
        """What a bound of any kind may say beside its own values."""
        if "input_region" in fields:
            inputs = self.reader.box(f"{path}.input_region", fields["input_region"], self.m)
            bound = bound._replace(input_region=inputs)
        if "error" in fields:
            error = record(f"{path}.error", fields["error"], ["e"], ("E", "z0", "generators"))
            rows = items(f"{path}.error.generators", error.get("generators", []))
            bound = bound._replace(
                generators=self.numbers.array(f"{path}.error.generators", rows, len(rows), self.n),
                error=self.radii(f"{path}.error", error, self.n + len(rows)),
            )
        if "sag" in fields:
            sag = record(f"{path}.sag", fields["sag"], ["e"], ("E", "z0", "fast"))
            fast = items(f"{path}.sag.fast", sag.get("fast", []))
            if len(set(indices(path + ".sag.fast[{}]", fast, self.n))) < len(fast):
                raise MalformedError(f"{path}.sag.fast: a state is listed twice")
            bound = bound._replace(sag=self.radii(f"{path}.sag", sag, self.n), fast=tuple(fast))
        return bound

    def radii(self, path: str, fields: dict[str, Any], rows: int) -> Radii:
        array, d = self.numbers.array, self.n + self.m
        zero = (Fraction(0),) * d
        return Radii(
            array(f"{path}.e", fields["e"], rows),
            array(f"{path}.E", fields["E"], rows, d) if "E" in fields else (zero,) * rows,
            array(f"{path}.z0", fields["z0"], d) if "z0" in fields else zero,
        )


def _joint(path: str, value: object) -> bool:
    return bool(choice(path, value, "state", "state_and_input") == "state_and_input")
