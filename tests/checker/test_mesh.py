"""The `mesh` check accepts every true triangulation and nothing else; and the volume of the set."""

from fractions import Fraction as F
from functools import cache
from itertools import combinations, permutations, product
from math import factorial, prod
from random import Random

import pytest
from hypothesis import given
from hypothesis import strategies as st

from certcbf_checker.algebra import determinant, has_negative_blend
from certcbf_checker.boxes import BoxIndex
from certcbf_checker.mesh import Mesh
from certcbf_checker.parsing import parse
from checker.build import TINY, encode, kuhn, reach, run, theorem1
from checker.oracle_geometry import boxes_meet, hull, is_triangulation
from checker.random_files import compact, random_mesh, renumbered


def on(mesh, barrier=lambda *x: 1):
    """With W > 0 everywhere, only the mesh can be wrong."""
    return reach(mesh, barrier, transitions=[])


def joined(*meshes):
    shapes = [[vertices[v] for v in s] for vertices, simplices in meshes for s in simplices]
    return loose(*shapes)


def loose(*shapes):
    """The mesh of simplices that are given by their points."""
    width = len(shapes[0])
    rows = [range(i * width, (i + 1) * width) for i in range(len(shapes))]
    return compact([point for shape in shapes for point in shape], rows)


def corner(n, size=1, shift=0):
    return [[shift + size * (a == k) for a in range(n)] for k in range(-1, n)]


def fan(rim):
    return loose(*([[0, 0], a, b] for a, b in zip(rim, rim[1:] + rim[:1])))


def tip(n, gap):
    """A simplex that points at the middle of another's facet, from `gap` away."""
    return loose(corner(n, n), corner(n, 1, 1 + gap))


def crossing(gap):
    """Two tetrahedra, an edge of one passing over an edge of the other."""
    under = [[-1, 0, 0], [1, 0, 0], [0, -1, -1], [0, 1, -1]]
    return loose(under, [[0, -1, gap], [0, 1, gap], [-1, 0, 1], [1, 0, 1]])


def hanging(n):
    return joined(kuhn([0, 1], *[[0, 2]] * (n - 1)), kuhn([1, 2], [0, 1, 2], *[[0, 2]] * (n - 2)))


def mirrored(mesh):
    return [[x, 1 - y, *rest] for x, y, *rest in mesh[0]], mesh[1]


THREE, SQUARE = [0, 1, 2, 3], [[0, 0], [1, 0], [0, 1], [1, 1]]
SOUND = {
    "an L": kuhn([0, 1, 2], [0, 1, 2], without=[(1, 1)]),
    "a ring": kuhn(THREE, THREE, without=[(1, 1)]),
    "a bow tie": kuhn([0, 1, 2], [0, 1, 2], without=[(0, 1), (1, 0)]),
    "an L in 3-D": kuhn([0, 1, 2], [0, 1, 2], [0, 1], without=[(1, 0, 0)]),
    "a fan": fan([[2, 0], [1, 1], [-1, 3], [-1, -1], [1, -2]]),
    "edges that nearly cross": crossing(TINY),
    "a sliver": loose([[0, 0], [1, 0], [2, TINY]]),
}
UNSOUND = {
    "both diagonals": (SQUARE, [[0, 1, 3], [0, 2, 3], [0, 1, 2], [1, 2, 3]]),
    "a fold": (SQUARE, [[0, 1, 2], [0, 1, 3]]),
    "three on a facet": ([*SQUARE, [0, -1]], [[0, 1, 2], [0, 1, 3], [0, 1, 4]]),
    "a fan that winds twice": fan([[2, 0], [-2, 1], [1, -2], [1, 2], [-2, -1]]),
    "a star of two triangles": loose([[0, 1], [6, 1], [3, 7]], [[0, 5], [6, 5], [3, -1]]),
    "a box covered twice, no facet shared": joined(
        kuhn([0, 2], [0, 2]), kuhn([0, 1, 2], [0, 1, 2])
    ),
    "an overlap as large as the gap": loose([[0], [3]], [[1], [2]], [[4], [5]]),
    "an overlap as large as the hole": joined(
        kuhn(THREE, THREE, without=[(1, 1)]), kuhn([F(1, 4), F(3, 4)], [F(1, 2), F(5, 2)])
    ),
    "edges that cross": crossing(0),
    "diagonals that cross on a shared square": joined(
        kuhn([0, 1], [0, 1], [0, 1]), mirrored(kuhn([1, 2], [0, 1], [0, 1]))
    ),
    "a vertex named twice in a simplex": ([[0, 0], [1, 0]], [[0, 1, 1]]),
    "a single point": ([[0]], [[0, 0]]),
    "a slit between repeated vertices": ([[0], [1], [1], [2]], [[0, 1], [2, 3]]),
}
for n in (1, 2, 3, 4):
    cube = kuhn(*[[0, 1]] * n)
    SOUND |= {
        f"one simplex in {n}-D": loose(corner(n)),
        f"a box in {n}-D": kuhn([0, F(1, 3), 1], *[[-1, 1]] * (n - 1)),
        f"a cube less a simplex in {n}-D": compact(cube[0], cube[1][1:] or cube[1]),
        f"a tip that nearly touches in {n}-D": tip(n, TINY),
        f"one shared vertex in {n}-D": loose(corner(n), corner(n, -1)),
    }
    UNSOUND |= {
        f"a tip that enters in {n}-D": tip(n, -TINY),
        f"one inside another in {n}-D": loose(corner(n, 9), corner(n, 1, 1)),
        f"one inside another, with a shared vertex, in {n}-D": loose(corner(n, 9), corner(n)),
        f"a repeated simplex in {n}-D": (cube[0], [*cube[1], cube[1][-1][::-1]]),
        f"every simplex twice in {n}-D": (cube[0], cube[1] * 2),
        f"an unused vertex in {n}-D": ([*cube[0], [F(1, 2)] * n], cube[1]),
    }
    if n > 1:
        UNSOUND |= {
            f"a tip that touches in {n}-D": tip(n, 0),
            f"a flat simplex in {n}-D": loose([[1] * n, *corner(n, n)[1:]]),
        }
    if n in (2, 3):
        UNSOUND[f"a hanging vertex in {n}-D"] = hanging(n)


ONE_INTERVAL = [
    f"{name} in 1-D" for name in ("one simplex", "a cube less a simplex", "one shared vertex")
]


def accepts(document):
    report = run(document)
    assert (report.verdict, {f.check for f in report.failures}) in (
        ("empty", set()),
        ("invalid", {"mesh"}),
    )
    return report.verdict == "empty"


@pytest.mark.parametrize("name", SOUND | UNSOUND)
def test_table(name):
    document = on((SOUND | UNSOUND)[name])
    assert accepts(document) == accepts(renumbered(document, Random(0))) == (name in SOUND)


@pytest.mark.parametrize("name", SOUND)
def test_only_a_box_takes_the_short_way(name):
    is_box = name.startswith("a box") or name in ONE_INTERVAL
    assert Mesh(parse(encode(on(SOUND[name])))).fills_box == is_box


@pytest.mark.parametrize(("side", "order"), list(product((1, -1), repeat=2)))
def test_the_simplices_on_one_side_of_a_facet_are_named(side, order):
    vertices = [*[[0], [side], [2 * side]][::order], [5], [6]]
    failures = run(on((vertices, [[3, 4], [1 - order, 1], [0, 2]]))).failures
    assert [f.simplex for f in failures if f.message.startswith("repeated")] == [1, 2]
    assert len(failures) == 2


def test_each_pair_of_translates_is_judged_by_its_own_offset():
    assert len(run(on(loose([[1], [5]], [[0], [4]], [[2], [6]]))).failures) == 6


@pytest.mark.parametrize("widths", [(5,), (3, 3), (1, 12), (12, 1)])
def test_simplices_share_a_shape_or_a_cell_only_if_they_should(widths):
    """Many simplices on few points, so that any two different things with one key will meet."""
    random, lattice = Random(0), list(product(*(range(width + 1) for width in widths)))
    shapes = [random.sample(lattice, len(widths) + 1) for _ in range(80)]
    whole = theorem1(loose(*shapes), lambda *x: 1, transitions=[], L=0, epsilon=1, rho=0)
    for document in (whole, on(loose(*shapes))):
        mesh = Mesh(parse(encode(document)))
        assert len(set(mesh.keys)) == len(mesh.vertices)
        for cell in mesh.index(range(len(shapes)))[1]:
            assert all(hull(shapes[i]) == hull(shapes[cell[0]]) for i in cell)


@pytest.mark.slow
def test_large_meshes():
    assert accepts(on(kuhn(THREE, THREE, THREE, without=[(1, 1, 1)])))
    assert accepts(on(kuhn(THREE, THREE, [0, 1], [0, 1], without=[(1, 1, 0, 0)])))
    assert not accepts(on(hanging(4)))


@cache
def judged(n, seed):
    mesh = random_mesh(Random(f"{n} {seed}"), n)
    return on(mesh), is_triangulation(*mesh)


@pytest.mark.parametrize(
    ("n", "count"), [(1, 30), (2, 40), (3, 10), pytest.param(4, 60, marks=pytest.mark.slow)]
)
def test_fixed_meshes_agree_with_the_pairwise_oracle(n, count):
    documents, expected = zip(*(judged(n, seed) for seed in range(count)))
    assert set(expected) == {True, False}
    assert tuple(map(accepts, documents)) == expected


@given(st.integers(1, 3), st.integers(0, 2**32))
def test_random_meshes_agree_with_the_pairwise_oracle(n, seed):
    document, expected = judged(n, seed)
    assert accepts(document) == expected


def test_blends_of_two_entries():
    """In the plane, a blend is negative only if one on a segment is; those are tried on a grid."""
    random = Random(0)
    for _ in range(60):
        vectors = [(random.randint(-3, 3), random.randint(-3, 3)) for _ in range(4)]
        expected = any(
            k * a + (30 - k) * c < 0 and k * b + (30 - k) * d < 0
            for (a, b), (c, d) in combinations(vectors, 2)
            for k in range(31)
        )
        assert has_negative_blend(vectors) == expected, vectors


@pytest.mark.parametrize(("n", "longest"), list(product((1, 2, 3), (0, 2, 12))))
def test_the_box_index_finds_exactly_the_boxes_that_meet(n, longest):
    random = Random(0)

    def random_box(longest):
        lower = [random.randrange(12) for _ in range(n)]
        return hull([lower, [a + random.randint(0, longest) for a in lower]])

    boxes = [random_box(longest if k % 3 == 0 else min(longest, 1)) for k in range(60)]
    index = BoxIndex(boxes)
    for query in (random_box(k % 3) for k in range(30)):
        expected = [k for k, box in enumerate(boxes) if boxes_meet(box, query)]
        assert sorted(index.meeting(*query)) == expected


@pytest.mark.parametrize("n", [1, 2, 3, 4])
def test_volume(n):
    cube = kuhn(*[[0, F(1, 2)]] * n)
    below = F(1, 3) ** n / factorial(n)
    assert run(on(cube, lambda *x: sum(x) - F(1, 3))).volume == pytest.approx(below)
    assert run(on(cube, lambda *x: F(1, 3) - sum(x))).volume == pytest.approx(F(1, 2**n) - below)
    assert run(on(cube, lambda *x: 5 * x[0] - 1)).volume == pytest.approx(F(2, 5 * 2**n))
    assert run(on(cube, lambda *x: -x[0])).volume == F(1, 2**n)
    assert run(on(cube, lambda *x: x[0])).volume == 0


def test_determinants_against_the_sum_over_permutations():
    random = Random(0)
    for n in [1, 2, 3, 4] * 30:
        rows = [[3 * random.choice([0, 0, 1, -2, 5]) for _ in range(n)] for _ in range(n)]
        assert determinant(rows) == sum(
            (-1) ** sum(a > b for a, b in combinations(order, 2))
            * prod(row[k] for row, k in zip(rows, order))
            for order in permutations(range(n))
        )
