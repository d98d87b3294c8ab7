"""Thousands of tiny linear programs at once. A general solver would spend its time starting."""

import numpy as np

from certcbf.arrays import Floats

_TOLERANCE = 1e-9


def multipliers(costs: Floats, rows: Floats, limit: float) -> Floats:
    """The `mu >= 0` (P, K), with a sum of at most `limit`, that minimise `max(costs + mu·rows)`.

    `costs` has shape (P, J) and `rows` (P, K, J). This is the dual simplex method on the problem
    `max costs·λ - limit s` over weights `λ` and `s >= 0` with `rows·λ + s >= 0`. Any `mu >= 0`
    gives a sound plane, so one that is cut short by the cap on pivots is merely worse.
    """
    count, K, J = rows.shape
    problems = np.arange(count)
    best = costs.argmax(axis=1)
    # The table's rows are the K slacks, the best weight and the objective. Its columns are the
    # other weights, with `s` in the best one's place, and the constant.
    table = np.concatenate([rows, np.zeros((count, 1, J)), costs[:, None]], axis=1)
    table[problems, K, best] = 1
    constant = table[problems, :, best]
    table = np.concatenate([table - constant[..., None], constant[..., None]], axis=2)
    table[problems, :, best] = [1.0] * K + [0.0, -limit]
    row_names = np.tile(np.arange(K + 1), (count, 1))
    column_names = np.full((count, J), K)
    mu = np.zeros((count, K + 1))
    for pivots_left in range(3 * (K + J), -1, -1):
        leaving = table[:, :-1, -1].argmin(axis=1)
        pivot_row = table[np.arange(len(table)), leaving]
        rising = pivot_row[:, :-1] > _TOLERANCE
        going = (pivot_row[:, -1] < -_TOLERANCE) & rising.any(axis=1) & (pivots_left > 0)
        mu[problems[~going, None], column_names[~going]] = -table[~going, -1, :-1]
        if not going.any():
            break
        table, problems, leaving = table[going], problems[going], leaving[going]
        row_names, column_names = row_names[going], column_names[going]
        pivot_row, rising, each = pivot_row[going], rising[going], np.arange(len(table))
        ratios = np.full(rising.shape, np.inf)
        np.divide(-table[:, -1, :-1], pivot_row[:, :-1], out=ratios, where=rising)
        entering = ratios.argmin(axis=1)
        pivot = pivot_row[each, entering, None]
        column = table[each, :, entering] / pivot
        table -= column[:, :, None] * pivot_row[:, None, :]
        table[each, :, entering] = column
        table[each, leaving] = -pivot_row / pivot
        table[each, leaving, entering] = 1 / pivot[:, 0]
        names = row_names[each, leaving], column_names[each, entering]
        column_names[each, entering], row_names[each, leaving] = names
    return np.maximum(mu[:, :K], 0)
