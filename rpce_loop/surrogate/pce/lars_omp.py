"""Least angle regression (LARS) and orthogonal matching pursuit (OMP), compiled, for many paths.

Efron, Hastie, Johnstone and Tibshirani (2004), "Least angle regression", Annals of Statistics
32(2). Pati, Rezaiifar and Krishnaprasad (1993), "Orthogonal matching pursuit: recursive
function approximation with applications to wavelet decomposition", 27th Asilomar Conference.

A path adds one term at a time to a least-squares fit on its own training rows, and keeps a QR
factorisation from which the leave-one-out error of every prefix follows.

LARS moves its residual towards the least-squares residual r. So with d = Ψᵀr, and c the
correlations in units of the active ones, the next term is the one with the largest
|d| / (1 − c sign d). OMP is the same with c = 0. One float32 matrix product gives d for all paths;
everything that is kept is worked out in float64.

OMP reports the plain LOO error. A given order multiplies it by 1 + tr((ΨᵀΨ)⁻¹), which shuns
ill-conditioned prefixes, and LARS by N / (N − P) as well: the corrected LOO error.
"""

import numpy as np

from rpce_loop.arrays import Floats, Integers
from rpce_loop.compiled import compiled

LARS, OMP, GIVEN = 0, 1, 2  # the rules that pick a path's next term; GIVEN takes them in order

COLLINEAR = 1e-12  # of a column's squared norm, left after projection
REPROJECT = 0.05  # with less than this left, one projection has lost too many digits
FULL_LEVERAGE = 1 - 1e-10  # a row with more decides a term alone, and has no LOO residual
TIED = np.float32(1e-6)  # the least gap to the active correlations that float32 can resolve
MAX_REJECTIONS = 50  # collinear columns in a row, after which the candidates count as spent


@compiled
def fill_columns(table: Floats, factors: Integers, columns: Floats) -> None:
    """Write each term's values, scaled to a unit norm so that float32 holds them."""
    values = np.empty(table.shape[1])
    for term in range(len(factors)):
        _term_values(table, factors[term], values)
        scale = 1 / max(np.sqrt(_dot(values, values)), 1e-300)
        for n in range(len(values)):
            columns[term, n] = values[n] * scale


@compiled
def _term_values(table: Floats, factors: Integers, values: Floats) -> None:
    for n in range(len(values)):
        values[n] = 1.0
    for slot in range(len(factors)):
        row = table[factors[slot]]
        for n in range(len(values)):
            values[n] *= row[n]


@compiled
def _dot(a: Floats, b: Floats) -> float:
    total = 0.0
    for n in range(len(a)):
        total += a[n] * b[n]
    return total


@compiled
def _strongest(d: Floats, weight: Floats, c: Floats, score: Floats, bits: Integers) -> int:
    """The candidate that enters next, or -1. `bits` is `score` seen as integers."""
    one = np.float32(1)
    for j in range(len(d)):
        gap = one - c[j] if d[j] > 0 else one + c[j]
        score[j] = abs(d[j]) * weight[j] / max(gap, TIED)
    # Floats of one sign order as their bits do, and a search over integers vectorises.
    top = np.int32(0)
    for j in range(len(d)):
        top = max(top, bits[j])
    first = np.int32(len(d))
    for j in range(len(d)):
        first = min(first, np.int32(j) if bits[j] == top else np.int32(len(d)))
    return int(first) if top > 0 else -1


@compiled
def _orthonormalise(q: Floats, size: int, mask: Floats, above: Floats, work: Floats) -> float:
    """Make q[size] orthonormal to q[:size] on the training rows; held-out rows follow along.

    Returns the new diagonal of R, with the entries over it in `above`, or 0 if collinear.
    """
    v = q[size]
    for n in range(len(v)):
        work[n] = v[n] * mask[n]
    whole = left = _dot(work, v)
    for k in range(size):
        above[k] = 0.0
    for _ in range(2):
        before = left
        for k in range(size):
            row = q[k]
            h = _dot(row, work)
            above[k] += h
            for n in range(len(v)):
                v[n] -= h * row[n]
        for n in range(len(v)):
            work[n] = v[n] * mask[n]
        left = _dot(work, v)
        if left > REPROJECT * before:
            break
    if not left > COLLINEAR * whole:
        return 0.0
    norm = np.sqrt(left)
    for n in range(len(v)):
        v[n] *= 1 / norm
    return norm


@compiled
def _grow_inverse(inverse: Floats, size: int, above: Floats, diagonal: float) -> float:
    """Add a column to R⁻¹ (stored by columns), and return what it adds to tr((ΨᵀΨ)⁻¹)."""
    new = inverse[size]
    for k in range(size):
        new[k] = 0.0
    for k in range(size):
        column, h = inverse[k], above[k] / diagonal
        for j in range(k + 1):
            new[j] -= h * column[j]
    new[size] = 1 / diagonal
    return _dot(new[: size + 1], new[: size + 1])


@compiled
def _absorb(direction: Floats, mask: Floats, residual: Floats, leverage: Floats) -> float:
    """Take a new direction out of the residual; returns the sum of squared LOO residuals."""
    along = 0.0
    for n in range(len(mask)):
        along += direction[n] * mask[n] * residual[n]
    press, saturated = 0.0, 0
    for n in range(len(mask)):
        residual[n] -= along * direction[n]
        leverage[n] += mask[n] * direction[n] ** 2
        saturated += leverage[n] > FULL_LEVERAGE
        press += mask[n] * (residual[n] / (1 - leverage[n])) ** 2
    return np.inf if saturated else press


@compiled
def walk(
    table: Floats,
    factors: Integers,
    columns: Floats,
    y: Floats,
    masks: Floats,
    weights: Floats,
    rules: Integers,
    floor: float,
    patience: int,
    order: Integers,
    errors: Floats,
    best_residuals: Floats,
) -> None:
    """Walk F paths over P candidates and N rows, for at most K steps.

    In: `table` and `factors` define the candidates and `columns` (P, N) is their float32 copy;
    `masks` (F, N) is 1 on training rows; `weights` (F, P) is one over each centred column's norm
    there, and is zeroed as columns are used. An error at `floor` is an exact fit. A path ends
    `patience` steps, plus half its best length, after its best prefix.
    Out: `order` (F, K), the LOO `errors` (F, K + 1) from the constant on, and the residuals of each
    path's best prefix on all rows.
    """
    paths, rows = masks.shape
    candidates, steps = len(factors), order.shape[1]
    q = np.empty((paths, steps + 1, rows))
    inverse = np.empty((paths, steps + 1, steps + 1))
    residuals, leverages = np.empty((paths, rows)), np.empty((paths, rows))
    trace, above, work = np.empty(paths), np.empty(steps + 1), np.empty(rows)
    scanned = np.empty((paths, rows), np.float32)
    products = np.empty((paths, candidates), np.float32)
    correlations = np.empty((paths, candidates), np.float32)
    score = np.empty(candidates, np.float32)
    bits = score.view(np.int32)
    live, best = np.empty(paths, np.int64), np.empty(paths, np.int64)
    cursor = np.empty(paths, np.int64)
    for f in range(paths):
        live[f] = f
        best[f] = cursor[f] = 0
        trace[f] = 0.0
        for n in range(rows):
            q[f, 0, n] = 1.0
            residuals[f, n] = y[n]
            leverages[f, n] = 0.0
        for j in range(candidates):
            correlations[f, j] = 0.0

    # The first `count` slots of `live` hold the paths that go on. Size 0 adds the constant.
    count = paths
    for size in range(steps + 1):
        if size > 0 and rules[0] != GIVEN:
            if count > 2:
                np.dot(scanned[:count], columns.T, products[:count])
            else:  # too few paths to pay for the packing that a matrix product does
                for slot in range(count):
                    np.dot(columns, scanned[slot], products[slot])
        going = 0
        for slot in range(count):
            f = live[slot]
            mask, d, weight, c = masks[f], products[slot], weights[f], correlations[f]
            # Take the next candidate that is not collinear with the path's terms.
            diagonal, term = 0.0, 0
            for _ in range(candidates + 1 if rules[f] == GIVEN else MAX_REJECTIONS):
                if size > 0:
                    given = rules[f] == GIVEN
                    term = cursor[f] if given else _strongest(d, weight, c, score, bits)
                    if not 0 <= term < candidates:
                        break
                    cursor[f] += 1
                    weight[term] = 0.0
                    _term_values(table, factors[term], q[f, size])
                diagonal = _orthonormalise(q[f], size, mask, above, work)
                if diagonal > 0:
                    break
            if diagonal == 0:
                continue
            if size > 0:
                order[f, size - 1] = term
                if rules[f] == LARS:
                    stride = np.float32(1) / score[term]
                    for j in range(candidates):
                        c[j] += stride * d[j] * weight[j]

            # Update the least-squares fit, and its LOO error.
            residual, trained = residuals[f], _dot(mask, mask)
            error = _absorb(q[f, size], mask, residual, leverages[f]) / trained
            if rules[f] != OMP:
                trace[f] += _grow_inverse(inverse[f], size, above, diagonal)
                error *= 1 + trace[f]
            if rules[f] == LARS:
                error *= trained / (trained - size - 1)
            errors[f, size] = max(error, floor)
            if size == 0 or errors[f, size] < errors[f, best[f]]:
                best[f] = size
                for n in range(rows):
                    best_residuals[f, n] = residual[n]
            hopeful = size < best[f] + patience + best[f] // 2
            if hopeful and floor < error < np.inf and size < trained - 2:
                for n in range(rows):
                    scanned[going, n] = residual[n] * mask[n]
                live[going] = f
                going += 1
        count = going
        if count == 0:
            break
