"""Random small meshes and certificates. Coarse numbers make ties and touching common."""

from fractions import Fraction as F
from itertools import product

from checker.build import JOINT, box, jacobian, kuhn, reach, theorem1
from checker.oracle_geometry import dot


def compact(vertices, simplices):
    """The same mesh, with equal vertices merged and unused ones dropped."""
    numbers = {}
    rows = [[numbers.setdefault(tuple(vertices[v]), len(numbers)) for v in s] for s in simplices]
    return list(map(list, numbers)), rows


def random_mesh(random, n):
    """Part of a grid with a vertex moved or a simplex added, or a few simplices anywhere."""

    def point():
        return [random.randint(-1, 4) for _ in range(n)]

    vertices, simplices = kuhn(*[[0, 2, 4]] * min(n, 2), *[[0, 2]] * (n - 2))
    simplices = random.sample(simplices, random.randint(1, min(len(simplices), 11 - 2 * n)))
    change = random.randrange(4)
    if change == 0:
        vertices[random.choice(random.choice(simplices))] = point()
    if change == 1:
        simplices = simplices[:1]
    if change in (1, 2):
        shared = random.sample(random.choice(simplices), random.randint(0, n))
        simplices.append(shared + list(range(len(vertices), len(vertices) + n + 1 - len(shared))))
        vertices += [point() for _ in range(n + 1)]
    return compact(vertices, simplices)


def renumbered(document, random):
    """The same certificate with its vertices, simplices, corners and rows in another order."""

    def shuffled(rows):
        return random.sample(rows, len(rows))

    order = shuffled(range(len(document["vertices"])))
    cells = shuffled(range(len(document["simplices"])))
    corners = [shuffled(list(zip(document["simplices"][i], document["policy"][i]))) for i in cells]
    new = {
        "simplices": [[order.index(v) for v, _ in row] for row in corners],
        "policy": [[u for _, u in row] for row in corners],
    }
    for keys, old in ((("vertices", "W"), order), (("gamma", "c", "bound"), cells)):
        new |= {key: [document[key][k] for k in old] for key in keys if key in document}
    for key, old in (("transitions", order), ("derived", order), ("planes", cells)):
        if key in document:
            new[key] = shuffled([[old.index(row[0]), *row[1:]] for row in document[key]])
    return document | new


def random_certificate(random, rule, n):
    """A noisy linear plant, with bounds that are roughly right. Any check may fail."""

    def number(limit, denominator=8):
        return F(random.randint(-limit, limit), denominator)

    def array(entry, *shape):
        return [array(entry, *shape[1:]) for _ in range(shape[0])] if shape else entry()

    def rarely():
        return random.randrange(6) == 5

    rough, cells = random.choice([0, 1]), {1: 6, 2: 3, 3: 1}[n]
    axes = [[F(2 * k - cells, 2) * unit for k in range(cells + 1)] for unit in (1, F(2, 3), 2)[:n]]
    hole = [tuple(random.randrange(cells) for _ in axes)] if cells > 1 and rarely() else []
    vertices, simplices = kuhn(*axes, without=hole)
    for point in random.sample(vertices, rough):
        point[0] += number(1)
    A, inputs = array(lambda: number(3 if rough else 1), n, n + 1), [[F(-1, 2)], [F(1, 3)]]

    def g(*z):
        return [dot(row, z) + rough * number(1, 7) for row in A]

    def barrier(*x):
        return sum(map(abs, x)) - F(n + 2, 2) + rough * number(1, 2)

    def quadratic():
        Q = {"quadratic": array(lambda: number(8), n, n)} if random.randrange(3) else {}
        return Q | {"linear": array(lambda: number(8), n), "constant": number(16)}

    def uncertainty():
        shape = [n] if rule is reach and random.randrange(2) else []
        return array(lambda: abs(number(2, 70)), *shape)

    document = rule((vertices, simplices), barrier, g) | {
        "input_set": {"values": inputs} if rule is theorem1 and rarely() else box([-1], [1]),
        "inputs": inputs,
        "transitions": [[v, u, g(*x, *inputs[u])] for v, x in enumerate(vertices) for u in (0, 1)],
        "policy": [[random.randrange(2)] * (n + 1) for _ in simplices],
        "noise": uncertainty(),
        "disturbance": uncertainty(),
    }
    if rough:
        document |= {"keep": array(quadratic, 1), "avoid": array(quadratic, 1, 2)}
    if rarely():
        document["state_set"] = box([-3] * n, [F(5, 4)] * n)
    if rarely():
        document["transitions"].pop(random.randrange(2 * len(vertices)))
    if rule is theorem1 or rarely():
        random.choice(document["policy"])[0] = random.randrange(2)
    if rule is theorem1:
        return document | {
            "gamma": array(lambda: F(1, 8) + rough * number(2), len(simplices)),
            "c": array(lambda: F(n + 1, 2) + rough * number(2), len(simplices)),
            "b": F(n + 2, 3) + abs(number(2)),
            "L": F(2, 7) + abs(number(3)),
            "rho": 2,
            "epsilon": 1 + number(4),
            "lipschitz_in": "state" if rarely() else "state_and_input",
        }

    bounds, samples, derived = [], [], []
    for kind, joint in product(("lipschitz", "jacobian", "hessian"), (False, True)):
        d = n + joint
        ends = [[[a + s * abs(number(1, 11)) for a in row[:d]] for row in A] for s in (-1, 1)]
        bound = {
            "lipschitz": {"lipschitz": F(2, 7) + number(1)},
            "jacobian": jacobian(*ends),
            "hessian": {"hessian": array(lambda: abs(number(2, 30)), n, d, d)},
        }[kind]
        bounds.append(bound | {"region": box([-4] * n, [4] * n)} | (JOINT if joint else {}))
        if random.randrange(2):
            v, u, _ = document["transitions"].pop(random.randrange(len(document["transitions"])))
            count = d + 1 if kind == "hessian" or random.randrange(2) else 1
            derived.append([v, u, len(bounds) - 1, list(range(len(samples), len(samples) + count))])
            for _ in range(count):
                x = [a + number(9, 19) for a in vertices[v]]
                given = [inputs[u][0] + joint * number(9, 19)]
                samples.append([x, given, g(*x, *given)])
    if rarely():
        random.choice(bounds)["region"] = box([-1] * n, [2] * n)
    slopes = list(product((-1, F(9, 10)), repeat=n))
    return document | {
        "bounds": bounds,
        "bound": array(lambda: random.randrange(len(bounds)), len(simplices)),
        "samples": samples,
        "derived": derived,
        "planes": [
            [i, F(1, 4) + rough * number(1), list(slope)]
            for i in range(len(simplices))
            for slope in random.sample(slopes, random.randint(0, 2) if rough else len(slopes))
        ],
    }


def random_version2(random, n):
    """A certificate of `reach` as above, with each part of version 2 or without it."""

    def number(limit, denominator=8):
        return F(random.randint(-limit, limit), denominator)

    def numbers(count, *size):
        return [number(*size) for _ in range(count)]

    def radii(rows, denominator):
        sizes = [list(map(abs, numbers(n + 2, 2, denominator))) for _ in range(rows)]
        growth = {"E": [row[1:] for row in sizes], "z0": numbers(n + 1, 4)}
        return {"e": [row[0] for row in sizes]} | (growth if random.randrange(3) else {})

    def quadratic(level):
        Q = {"quadratic": [numbers(n, 3) for _ in range(n)]} if random.randrange(3) else {}
        return Q | {"linear": numbers(n, 8), "constant": level + number(12)}

    def maybe(**fields):
        return {key: value for key, value in fields.items() if random.randrange(2)}

    document = random_certificate(random, reach, n) | {"version": 2} | maybe(period=F(1, 10))
    document |= maybe(
        keep=[quadratic(-2)],
        avoid=[[quadratic(1), quadratic(1)]],
        keep_with_inputs=[{"linear": numbers(n + 1, 8), "constant": number(8) - 2}],
        W=[-1] * len(document["W"]),
    )
    if not random.randrange(4):
        document["start"] = [quadratic(1), quadratic(1)]
    document["periodic"], document["open"] = [], []
    for a, (lower, upper) in enumerate(zip(*document["state_set"].values())):
        if random.randrange(3):
            document["open"] += [[a, end] for end in ("lower", "upper") if random.randrange(2)]
        else:
            most = upper - lower + random.choice([0] * 8 + [-F(1, 3), -F(1, 9), F(1, 99)])
            document["periodic"].append([a, most - random.choice([0, F(1, 7)]), most])
    for spread in (4, 24):
        affine = {"A": [numbers(n + 1, 6, 7) for _ in range(n)], "c": numbers(n, spread)}
        document["bounds"].append(
            {"envelope": affine | radii(n, 70), "region": box([-4] * n, [4] * n)}
        )
    document["bound"] = [random.choice([k, 6, 7]) for k in document["bound"]]
    for bound in document["bounds"]:
        generators = [numbers(n, 9, 7) for _ in range(random.randrange(3))]
        bound |= maybe(error=radii(n + len(generators), 30) | {"generators": generators})
        bound |= maybe(input_region=box([-1], [random.choice([1] * 30 + [F(1, 3), 0])]))
        if "period" in document:
            bound["sag"] = radii(n, 9) | {"fast": [a for a in range(n) if not random.randrange(3)]}
    return document
