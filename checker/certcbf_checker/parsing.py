"""From JSON to a `Certificate`. This settles shapes and index ranges, and proves nothing."""

from collections.abc import Callable
from operator import gt
from typing import Any, TypeVar

from certcbf_checker.certificate import (
    TICKS,
    Bound,
    Box,
    Certificate,
    Quadratic,
    ReachFields,
    Theorem1Fields,
    Uncertainty,
    Vector,
)
from certcbf_checker.fields import Numbers, Point, choice, columns, flatten, indices, items, record
from certcbf_checker.reading import MalformedError, load_json

MAX_DIMENSION = 16

_HEADER = ("format", "version", "rule")
_SETS = ("state_set", "input_set")
_TABLES = ("vertices", "simplices", "inputs", "transitions", "policy", "W")
_OPTIONAL = ("noise", "disturbance", "keep", "avoid", "estimated", "meta")
_RULE_FIELDS = {
    "theorem1": (("gamma", "c", "b", "L", "epsilon", "rho", "lipschitz_in"), ()),
    "reach": (("bounds", "planes"), ("bound", "samples", "derived")),
}
_KINDS = ("lipschitz", "jacobian", "hessian")

Value = TypeVar("Value")


def parse(data: bytes) -> Certificate:
    """Raise `MalformedError` unless `data` has the shape of a certificate."""
    top = load_json(data)
    if not isinstance(top, dict):
        raise MalformedError("the file must hold one JSON object")
    record("", top, _HEADER, optional=top)
    choice("format", top["format"], "certcbf-certificate")
    choice("version", top["version"], 1)
    required, optional = _RULE_FIELDS[choice("rule", top["rule"], *_RULE_FIELDS)]
    record("", top, _HEADER + _SETS + _TABLES + required, _OPTIONAL + optional)
    if not isinstance(top.get("meta", {}), dict):
        raise MalformedError("meta: expected an object")
    return _Parser(top).certificate()


class _Parser:
    def __init__(self, top: dict[str, Any]) -> None:
        self.top = top
        self.numbers = Numbers()
        self.reach = top["rule"] == "reach"
        self.state_set = self.box("state_set", top["state_set"])
        self.n = len(items("state_set.lower", list(self.state_set.lower), least=1))
        self.input_set, self.m = self.input_values(top["input_set"])
        self.vertices = self.rows("vertices", self.n)
        self.inputs = self.rows("inputs", self.m)
        self.count = len(items("simplices", top["simplices"], least=1))

    def certificate(self) -> Certificate:
        top, numbers = self.top, self.numbers
        simplices, policy = self.simplices_and_policy()
        vertex, chosen, successor = columns("transitions", top["transitions"], 3)
        pairs = self.pairs("transitions", vertex, chosen)
        numbers.read_rows("transitions[{}][2]", successor, self.n)
        W = numbers.read("W[{}]", items("W", top["W"], len(self.vertices)))
        noise, disturbance = self.uncertainty("noise"), self.uncertainty("disturbance")
        keep = _each("keep", top.get("keep", []), self.quadratic)
        avoid = _each("avoid", top.get("avoid", []), self.obstacle)
        scaled_rule = self.reach_fields(pairs) if self.reach else self.theorem1_fields()
        return Certificate(
            scale=numbers.fix_scale(TICKS if self.reach else 1),
            state_set=self.state_set,
            input_set=self.input_set,
            vertices=numbers.scaled_rows(self.vertices),
            simplices=simplices,
            inputs=numbers.scaled_rows(self.inputs),
            transitions=dict(zip(pairs, numbers.scaled_rows(successor))),
            policy=policy,
            W=numbers.scaled(W),
            noise=noise,
            disturbance=disturbance,
            keep=keep,
            avoid=avoid,
            estimated=choice("estimated", top.get("estimated", False), True, False),
            rule=scaled_rule(),
        )

    def theorem1_fields(self) -> Callable[[], Theorem1Fields]:
        """Read the fields now; the result builds them once the scale is known."""
        top, numbers = self.top, self.numbers
        gamma, c = (numbers.read(k + "[{}]", items(k, top[k], self.count)) for k in ("gamma", "c"))
        b, L, epsilon, rho = (numbers.fraction(k, top[k]) for k in ("b", "L", "epsilon", "rho"))
        bound = Bound("lipschitz", _joint("lipschitz_in", top["lipschitz_in"]), self.state_set, L)
        return lambda: Theorem1Fields(
            numbers.scaled(gamma), numbers.scaled(c), b, epsilon, rho, bound
        )

    def reach_fields(self, recorded: list[tuple[int, int]]) -> Callable[[], ReachFields]:
        """Read the fields now; the result builds them once the scale is known."""
        top, numbers = self.top, self.numbers
        bounds = _each("bounds", top["bounds"], self.bound, least=1)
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
        pairs = self.pairs("derived", vertex, chosen, recorded)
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

    def box(self, path: str, value: object, width: int | None = None) -> Box:
        fields = record(path, value, Box._fields)
        width = _dimension(f"{path}.lower", fields["lower"]) if width is None else width
        box = Box(*(self.numbers.array(f"{path}.{k}", fields[k], width) for k in Box._fields))
        if any(map(gt, *box)):
            raise MalformedError(f"{path}: lower is above upper")
        return box

    def input_values(self, value: object) -> tuple[Box | frozenset[Vector], int]:
        if isinstance(value, dict) and "values" in value:
            path = "input_set.values"
            rows = items(path, record("input_set", value, ["values"])["values"], least=1)
            m = _dimension(f"{path}[0]", rows[0])
            return frozenset(self.numbers.array(path, rows, len(rows), m)), m
        box = self.box("input_set", value)
        return box, len(box.lower)

    def uncertainty(self, name: str) -> Uncertainty:
        value = self.top.get(name, 0)
        shape = [self.n] if self.reach and isinstance(value, list) else []
        result: Uncertainty = self.numbers.array(name, value, *shape)
        return result

    def quadratic(self, path: str, value: object) -> Quadratic:
        fields, n = record(path, value, ("linear", "constant"), ["quadratic"]), self.n
        return Quadratic(
            self.numbers.array(f"{path}.quadratic", fields.get("quadratic", [[0] * n] * n), n, n),
            self.numbers.array(f"{path}.linear", fields["linear"], n),
            self.numbers.fraction(f"{path}.constant", fields["constant"]),
        )

    def obstacle(self, path: str, value: object) -> list[Quadratic]:
        return _each(path, value, self.quadratic, least=1)

    def bound(self, path: str, value: object) -> Bound:
        fields, n = record(path, value, (), (*_KINDS, "in", "region")), self.n
        kinds = [kind for kind in _KINDS if kind in fields]
        if len(kinds) != 1:
            raise MalformedError(f"{path}: expected exactly one of {', '.join(_KINDS)}")
        joint = _joint(f"{path}.in", fields.get("in", "state"))
        if joint and not isinstance(self.input_set, Box):
            raise MalformedError(f"{path}.in: a bound in the input needs a box input_set")
        region = self.box(f"{path}.region", fields.get("region", self.top["state_set"]), n)
        bound, d = Bound(kinds[0], joint, region), n + self.m if joint else n
        path, value = f"{path}.{bound.kind}", fields[bound.kind]
        if bound.kind == "lipschitz":
            return bound._replace(lipschitz=self.numbers.fraction(path, value))
        if bound.kind == "hessian":
            return bound._replace(hessian=self.numbers.array(path, value, n, d, d))
        ends = record(path, value, Box._fields)
        lower, upper = (self.numbers.array(f"{path}.{k}", ends[k], n, d) for k in Box._fields)
        return bound._replace(lower=lower, upper=upper)


def _each(
    path: str, value: object, read: Callable[[str, object], Value], least: int = 0
) -> list[Value]:
    return [read(f"{path}[{k}]", entry) for k, entry in enumerate(items(path, value, least=least))]


def _dimension(path: str, value: object) -> int:
    length = len(items(path, value))
    if length > MAX_DIMENSION:
        raise MalformedError(f"{path}: the dimension is over the limit of {MAX_DIMENSION}")
    return length


def _joint(path: str, value: object) -> bool:
    return bool(choice(path, value, "state", "state_and_input") == "state_and_input")
