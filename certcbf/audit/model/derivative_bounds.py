"""Proving bounds on the derivatives of `next` expressions, by exact branch and bound."""

from collections import deque
from collections.abc import Callable, Iterator, Sequence
from functools import cache, partial
from itertools import combinations_with_replacement, product
from typing import NamedTuple

from flint import fmpq

from certcbf.audit.formulas import trees_of
from certcbf.audit.model.assumptions import Assumptions
from certcbf.audit.model.findings import Finding, rational, show, show_point
from certcbf.audit.model.inequalities import Cell, Formulas, RefutedError, at_most, norm_at_most
from certcbf.audit.model.intervals import RULES, UndefinedError
from certcbf.audit.model.symbolic import derivative
from certcbf.expressions.tree import Node, evaluator, negate, variables_in
from certcbf.problem.definition import Problem
from certcbf.progress import Progress
from certcbf_checker.certificate import Bound, Box

_CHECK = "problem_bounds"
_MAX_CELLS = 200_000
# Once the verdict cannot be "valid", only a refutation is worth looking for.
_MAX_CELLS_AFTER_A_DOUBT = 500
_MAX_HALVINGS_OF_AN_AXIS = 60


class _Statement(NamedTuple):
    """`sign` turns the value of the formula that is tested into that of `subject`."""

    subject: str
    predicate: str
    used: list[int]
    test: Callable[[Cell], Cell | None]
    sign: int = 1


def prove_bounds(assumed: Assumptions, problem: Problem, progress: Progress) -> Iterator[Finding]:
    """A finding for each bound that is not proved."""
    names, budget = problem.state_names + problem.input_names, _MAX_CELLS
    model, bounds = _Model(problem), assumed.bounds
    listed = [tuple((fmpq(v, assumed.scale),) * 2 for v in u) for u in assumed.inputs]
    allowed = assumed.statement.input_set
    whole = [tuple(zip(*rational(allowed)))] if isinstance(allowed, Box) else []
    for index, bound in enumerate(bounds):
        title = assumed.title(index)
        if bound.joint and not whole:
            message = f"{title} is in the input too, which can be proved only for a box of inputs"
            yield Finding(_CHECK, message, certain=False)
            continue
        tick = partial(progress.tick, f"proving bound {index + 1:,} of {len(bounds):,}")
        try:
            statements = list(model.statements(bound))
        except UndefinedError:
            yield Finding(_CHECK, f"SymPy gave no usable derivative for {title}", certain=False)
            continue
        doubts = []
        for statement in statements:
            cells = _cells(bound.region, whole if bound.joint else listed, statement.used)
            try:
                doubt = _search(statement, cells, budget, tick)
            except RefutedError as error:
                value = "" if error.value is None else f" {show(statement.sign * error.value)},"
                doubts = [
                    Finding(
                        _CHECK,
                        f"{title} is false of the model: at {show_point(names, error.point)}, "
                        f"{statement.subject} is{value} not {statement.predicate}",
                    )
                ]
                break
            if doubt is not None:
                near = show_point(names, ((low + high) / 2 for low, high in doubt))
                message = f"{statement.subject} is {statement.predicate} near {near}"
                doubts.append(Finding(_CHECK, f"for {title}, it is open whether {message}", False))
                budget = _MAX_CELLS_AFTER_A_DOUBT
        yield from doubts[:1]


class _Model:
    def __init__(self, problem: Problem) -> None:
        self._trees = trees_of(problem)
        self._names = problem.state_names + problem.input_names
        self._formulas: Callable[..., Formulas] = cache(lambda *roots: Formulas(roots))
        # A derivative can have a value where its function has none, as 1/x does for log(x).
        self._defined = [
            _Statement(f"the next {name}", "defined", variables_in([root]), _has_value(root))
            for name, root in zip(self._names, self._trees)
        ]

    def statements(self, bound: Bound) -> Iterator[_Statement]:
        yield from self._defined
        names, n = self._names, len(self._trees)
        axes = range(len(names) if bound.joint else n)
        slopes = {(k, a): derivative(self._trees[k], a) for k, a in product(range(n), axes)}
        if bound.kind == "lipschitz":
            entries, limit = self._formulas(*slopes.values()), rational(bound.lipschitz)
            test = partial(norm_at_most, entries, len(axes), limit)
            yield _Statement("the Jacobian's norm", f"at most {show(limit)}", entries.used, test)
        elif bound.kind == "jacobian":
            for (k, a), slope in slopes.items():
                subject = f"the derivative of the next {names[k]} by {names[a]}"
                yield from self._between(subject, slope, bound.lower[k][a], bound.upper[k][a])
        else:
            for k, (a, b) in product(range(n), combinations_with_replacement(axes, 2)):
                subject = f"the derivative of the next {names[k]} by {names[a]} and {names[b]}"
                size = min(bound.hessian[k][a][b], bound.hessian[k][b][a])
                yield from self._between(subject, derivative(slopes[k, a], b), -size, size)

    def _between(self, subject: str, node: Node, *limits: object) -> Iterator[_Statement]:
        lower, upper = rational(limits)
        for word, sign, root, limit in (
            ("most", 1, node, upper),
            ("least", -1, negate(node), lower),
        ):
            formula = self._formulas(root)
            test = partial(at_most, formula, sign * limit)
            yield _Statement(subject, f"at {word} {show(limit)}", formula.used, test, sign)


def _has_value(root: Node) -> Callable[[Cell], None]:
    enclose = evaluator([root], RULES)

    def test(cell: Cell) -> None:
        enclose(cell)

    return test


def _cells(box: Box, inputs: Sequence[Cell], used: list[int]) -> list[Cell]:
    """The box with each input, leaving out inputs that differ only in unused variables."""
    region = tuple(zip(*rational(box)))
    n = len(region)
    distinct = {tuple(chosen[a - n] for a in used if a >= n): chosen for chosen in inputs}
    return [region + chosen for chosen in distinct.values()]


def _search(
    statement: _Statement, cells: list[Cell], budget: int, tick: Callable[[], None]
) -> Cell | None:
    """None if the statement holds on all the cells, and else a place where that is in doubt."""
    queue = deque((cell, 0) for cell in cells)
    doubt = None
    for _ in range(budget + len(cells)):
        if not queue:
            break
        tick()
        cell, depth = queue.popleft()
        try:
            rest = statement.test(cell)
        except UndefinedError:
            rest = cell
        if rest is None:
            continue
        axes = [a for a in statement.used if rest[a][0] < rest[a][1]]
        if not axes or depth >= _MAX_HALVINGS_OF_AN_AXIS * len(statement.used):
            doubt = rest
            continue
        a = axes[depth % len(axes)]
        low, high = rest[a]
        for half in (low, (low + high) / 2), ((low + high) / 2, high):
            queue.append(((*rest[:a], half, *rest[a + 1 :]), depth + 1))
    return queue[-1][0] if queue else doubt
