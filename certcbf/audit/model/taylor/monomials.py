"""The monomials that a Taylor model keeps. Every variable, and time, runs from -1 to 1."""

from bisect import bisect_right
from functools import cached_property, lru_cache
from itertools import combinations_with_replacement

import numpy as np
from scipy.sparse import csr_array

from certcbf.arrays import Indices

# A product of variables, as their sorted indices.
Term = tuple[int, ...]


@lru_cache(maxsize=256)
def terms_in(curved: Term, straight: Term, degree: int) -> tuple[Term, ...]:
    """Products of the `curved` variables up to `degree`, and the `straight` ones alone."""
    products = [t for k in range(1, degree + 1) for t in combinations_with_replacement(curved, k)]
    return ((), *((a,) for a in straight), *products)


class Monomials:
    """Each term times powers of time up to `time`, but of no more than `order` in all.

    Monomial k is `terms[term[k]]` times time to `power[k]`, and monomial 0 is 1. The choice is
    a matter of accuracy alone: what is not kept goes into a remainder.
    """

    def __init__(self, terms: tuple[Term, ...], time: int, order: int) -> None:
        self.terms, self.time, self.order = terms, time, order
        degrees = np.array([len(term) for term in terms])
        self.power, self.term = np.nonzero(np.arange(time + 1)[:, None] + degrees <= order)
        self.size = len(self.term)
        even = np.array([term[::2] == term[1::2] for term in terms])
        # Those that are never negative.
        self.even = even[self.term] & (self.power % 2 == 0)

    @cached_property
    def products(self) -> tuple[Indices, Indices, csr_array]:
        """The pairs of monomials whose product is kept, and a matrix that adds each to its own."""
        place = np.full((2 * self.time + 1, len(self.terms)), -1)
        place[self.power, self.term] = np.arange(self.size)
        first, second, both = _products_of_terms(self.terms)
        p, q = np.indices((self.time + 1, self.time + 1)).reshape(2, -1, 1)
        target = place[p + q, both]
        kept = target >= 0
        count = int(kept.sum())
        adder = csr_array((np.ones(count), (target[kept], np.arange(count))), (self.size, count))
        return place[p, first][kept], place[q, second][kept], adder


monomials = lru_cache(maxsize=256)(Monomials)
CONSTANTS = monomials(((),), 0, 0)


@lru_cache(maxsize=64)
def _products_of_terms(terms: tuple[Term, ...]) -> Indices:
    place = {term: k for k, term in enumerate(terms)}
    rising = sorted(terms, key=len)
    triples = [
        (place[s], place[t], place[both])
        for s in terms
        for t in rising[: bisect_right(rising, len(rising[-1]) - len(s), key=len)]
        if (both := tuple(sorted(s + t))) in place
    ]
    return np.array(triples, dtype=np.intp).T
