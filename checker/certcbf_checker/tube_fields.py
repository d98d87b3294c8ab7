"""Reading the fields of the rule `tube`. This settles shapes, and proves nothing."""

from dataclasses import dataclass
from fractions import Fraction
from operator import lt
from typing import Any, NamedTuple

from certcbf_checker.certificate import Box, Matrix, Statement, Vector
from certcbf_checker.fields import each, indices, items, record
from certcbf_checker.reading import MalformedError
from certcbf_checker.statement import Reader
from certcbf_checker.tube_forms import ONE, Form

REQUIRED = ("region", "centre", "step", "box", "rows", "radius", "update", "witness", "proofs")
OPTIONAL = ("period", "start", "keep_with_inputs", "mixing", "path", "limits", "cover")


class Envelope(NamedTuple):
    A: Matrix
    c: Vector
    e: Vector
    E: Matrix


@dataclass(frozen=True)
class Tube(Statement):
    """The fields of docs/tube.md. A proof is a form in the rows, or for `start` in the cuts."""

    input_set: Box
    mixing: Matrix
    region: Box
    centre: Vector
    step: Envelope
    path: list[Envelope]
    limits: Box
    box: Box
    rows: list[Form]
    radius: list[Form]
    update: list[Form]
    witness: Box
    witness_lift: list[Form]
    cuts: list[tuple[int, Vector]]
    cover_lift: list[Form]
    proofs: dict[str, list[Form]]


def read(reader: Reader) -> Tube:
    top, n, m, array = reader.top, reader.n, reader.m, reader.numbers.array
    statement, forms = reader.statement(), _Forms(reader)
    if not isinstance(statement.input_set, Box):
        raise MalformedError("input_set: the rule tube needs a box")
    for name, partner in (("path", "period"), ("cover", "start")):
        if (name in top) != (partner in top):
            raise MalformedError(f"{name}: this field goes with {partner}; give both or neither")
    size = len(items("box.lower", record("box", top["box"], Box._fields)["lower"]))
    if size < n + m:
        raise MalformedError(f"box.lower: expected at least {n + m} entries, found {size}")

    def envelope(path: str, value: object) -> Envelope:
        fields = {"E": [[0] * (n + m)] * n} | record(path, value, ("A", "c", "e"), ["E"])
        shapes = {"A": (n, n + m), "c": (n,), "e": (n,), "E": (n, n + m)}
        return Envelope(*(array(f"{path}.{k}", fields[k], *shapes[k]) for k in Envelope._fields))

    def cut(path: str, value: object) -> tuple[int, Vector]:
        index, point = items(path, value, 2)
        return indices(path + "[0]", [index], len(statement.start))[0], array(
            path + "[1]", point, n
        )

    path = each("path", top["path"], envelope, least=1) if "path" in top else []
    witness = record("witness", top["witness"], ("box", "lift"))
    cuts, cover_lift = [], []
    if "cover" in top:
        cover = record("cover", top["cover"], ("cuts", "lift"))
        cuts = each("cover.cuts", cover["cuts"], cut)
        cover_lift = forms.read("cover.lift", cover["lift"], size - n, n)
    rows = forms.read("rows", top["rows"], None, size)
    walls = 2 * n + len(statement.keep) + len(statement.keep_with_inputs)
    faces = 2 * size + len(top["rows"])
    goals = {"constraints": 2 * m + walls, "region": 2 * (n + m), "radius": 2 * (n + m)}
    goals |= {"between": len(path) * walls} if path else {}
    goals |= {"invariance": faces} | ({"start": faces} if "cover" in top else {})
    proofs, identity = record("proofs", top["proofs"], goals), range(m)
    premises = len(top["rows"]), len(cuts)
    tube = Tube(
        **vars(statement),
        mixing=array("mixing", top["mixing"], m, m)
        if "mixing" in top
        else tuple(tuple(Fraction(a == b) for b in identity) for a in identity),
        region=reader.box("region", top["region"], n + m),
        centre=array("centre", top["centre"], n + m),
        step=envelope("step", top["step"]),
        path=path,
        limits=reader.box("limits", top.get("limits", top["state_set"]), n),
        box=reader.box("box", top["box"], size),
        rows=rows,
        radius=forms.read("radius", top["radius"], n + m, size),
        update=forms.read("update", top["update"], size - n, size + n),
        witness=reader.box("witness.box", witness["box"], n),
        witness_lift=forms.read("witness.lift", witness["lift"], size - n, n),
        cuts=cuts,
        cover_lift=cover_lift,
        proofs={
            k: forms.read(f"proofs.{k}", proofs[k], count, premises[k == "start"], parts=2)
            for k, count in goals.items()
        },
    )
    forms.fill()
    return tube


class _Forms:
    """Lists of forms, which stay empty until `fill` knows the denominator of all their numbers."""

    def __init__(self, reader: Reader) -> None:
        self.numbers = reader.numbers
        self.waiting: list[tuple[list[Form], list[dict[int, Any]]]] = []

    def read(
        self, path: str, value: object, count: int | None, variables: int, parts: int = 3
    ) -> list[Form]:
        """A proof has 2 `parts`, since it lacks the constant."""
        spelled = []
        for k, entry in enumerate(items(path, value, count)):
            place = f"{path}[{k}]"
            named, factors, *constant = items(place, entry, parts)
            indices(place + "[0][{}]", items(place + "[0]", named), variables)
            if not all(map(lt, named, named[1:])):
                raise MalformedError(f"{place}[0]: the indices must rise")
            self.numbers.read(place + "[1][{}]", items(place + "[1]", factors, len(named)))
            self.numbers.read(place + "[2]", constant)
            spelled.append(dict(zip([*named, ONE], factors + constant)))
        forms: list[Form] = []
        self.waiting.append((forms, spelled))
        return forms

    def fill(self) -> None:
        scale = self.numbers.fix_scale(1)
        for forms, spelled in self.waiting:
            forms += [Form(dict(zip(s, self.numbers.scaled(s.values()))), scale) for s in spelled]
