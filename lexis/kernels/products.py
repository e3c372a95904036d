"""Products of a design matrix, whose arrays are indexed by column and then by row.

Dense columns are taken a tile of rows at a time, which stays in the cache. In a band of local
columns, a row is 0 but for its `values` at the columns `first + offsets`.
"""

from __future__ import annotations

import math

import numpy as np

from lexis.kernels.runtime import inlined, summing_kernel

_TILE = 2048
_LOG_2 = math.log(2)
_POWER_SERIES = tuple(_LOG_2**n / math.factorial(n) for n in range(13, -1, -1))
"""Of 2**x, from the highest term. Within a half of 0, the rest is below 1e-17."""


@inlined
def _four(columns: np.ndarray, first: int, rows: slice) -> tuple[np.ndarray, ...]:
    """Four columns, which share the loads and stores of a loop. The last one fills any gap."""
    last = len(columns) - 1
    p, q = columns[first][rows], columns[min(first + 1, last)][rows]
    return p, q, columns[min(first + 2, last)][rows], columns[min(first + 3, last)][rows]


@summing_kernel
def mix(columns: np.ndarray, basis: np.ndarray, mixed: np.ndarray) -> None:
    """Write `basis.T @ columns` to `mixed`, which may be the first of `columns`."""
    width, rows = columns.shape
    tile = np.empty((basis.shape[1], _TILE))
    for begin in range(0, rows, _TILE):
        end = min(begin + _TILE, rows)
        for j in range(len(tile)):
            out = tile[j]
            out[:] = 0.0
            for i in range(0, width, 4):
                # Four columns at once spare three of four writes. Those past the end add 0.
                k, m, n = min(i + 1, width - 1), min(i + 2, width - 1), min(i + 3, width - 1)
                a, b = basis[i, j], basis[k, j] * (k > i)
                c, d = basis[m, j] * (m > k), basis[n, j] * (n > m)
                if a or b or c or d:
                    p, q = columns[i, begin:end], columns[k, begin:end]
                    r, s = columns[m, begin:end], columns[n, begin:end]
                    for row in range(len(p)):
                        out[row] += a * p[row] + b * q[row] + c * r[row] + d * s[row]
        for j in range(len(tile)):
            out, done = mixed[j, begin:end], tile[j]
            for row in range(len(out)):
                out[row] = done[row]


@summing_kernel
def add_cross_product(columns: np.ndarray, weights: np.ndarray, at: int, sums: np.ndarray) -> None:
    """Add X'WX of the rows from `at` on to the lower triangle of `sums`, which has two to spare.

    Three columns by three make nine sums from seven loads, and still fit in the registers.
    """
    last = len(columns) - 1
    for begin in range(0, len(weights), _TILE):
        weight = weights[begin : begin + _TILE]
        own = slice(at + begin, at + begin + len(weight))
        for i in range(0, last + 1, 3):
            x, y = columns[i][own], columns[min(i + 1, last)][own]
            z = columns[min(i + 2, last)][own]
            for j in range(0, i + 1, 3):
                p, q = columns[j][own], columns[min(j + 1, last)][own]
                r = columns[min(j + 2, last)][own]
                xp = xq = xr = yp = yq = yr = zp = zq = zr = 0.0
                for n in range(len(weight)):
                    u, v, w = x[n] * weight[n], y[n] * weight[n], z[n] * weight[n]
                    xp, xq, xr = xp + u * p[n], xq + u * q[n], xr + u * r[n]
                    yp, yq, yr = yp + v * p[n], yq + v * q[n], yr + v * r[n]
                    zp, zq, zr = zp + w * p[n], zq + w * q[n], zr + w * r[n]
                for n, total in enumerate((xp, xq, xr, yp, yq, yr, zp, zq, zr)):
                    sums[i + n // 3, j + n % 3] += total


@summing_kernel
def add_log_linear(
    columns: np.ndarray,
    position: np.ndarray,
    events: np.ndarray,
    exposure: np.ndarray,
    score: np.ndarray,
    sums: np.ndarray,
) -> float:
    """The Poisson log-likelihood, with X'(d - μ) added to `score` and X'μX to `sums`, in one pass.

    `position` ends in three zeros, and `score` has three to spare. exp is a power of 2, set as
    bits, times a series: unlike a call, that runs in vector registers.
    """
    loglik, log_rate, expected = 0.0, np.empty(_TILE), np.empty(_TILE)
    bits = np.empty(_TILE, np.int64)
    power = bits.view(np.float64)
    for begin in range(0, len(events), _TILE):
        own = slice(begin, begin + _TILE)
        count, time = events[own], exposure[own]
        log_rate[:] = 0.0
        for i in range(0, len(columns), 4):
            p, q, r, s = _four(columns, i, own)
            a, b, c, d = position[i], position[i + 1], position[i + 2], position[i + 3]
            for n in range(len(p)):
                log_rate[n] += a * p[n] + b * q[n] + c * r[n] + d * s[n]
        for n in range(len(count)):
            exponent = log_rate[n] * (1 / _LOG_2)
            exponent = exponent if exponent > -1023.0 else -1023.0
            exponent = exponent if exponent < 1024.0 else 1024.0
            whole = np.floor(exponent + 0.5)
            bits[n] = (np.int64(np.int32(whole)) + 1023) << 52
            expected[n] = exponent - whole
        residual = log_rate
        for n in range(len(count)):
            series = 0.0
            for coefficient in _POWER_SERIES:
                series = series * expected[n] + coefficient
            expected[n] = time[n] * series * power[n]
            loglik += count[n] * log_rate[n] - expected[n]
            residual[n] = count[n] - expected[n]
        for i in range(0, len(columns), 4):
            p, q, r, s = _four(columns, i, own)
            a = b = c = d = 0.0
            for n in range(len(p)):
                v = residual[n]
                a, b, c, d = a + v * p[n], b + v * q[n], c + v * r[n], d + v * s[n]
            for n, total in enumerate((a, b, c, d)):
                score[i + n] += total
        add_cross_product(columns, expected[: len(count)], begin, sums)
    return loglik


@summing_kernel
def add_band_products(
    first: np.ndarray,
    offsets: np.ndarray,
    values: np.ndarray,
    other_first: np.ndarray,
    other_offsets: np.ndarray,
    other_values: np.ndarray,
    weights: np.ndarray,
    sums: np.ndarray,
) -> None:
    """Add A'WB to `sums`, for the bands A and B."""
    for begin in range(0, len(first), _TILE):
        end = min(begin + _TILE, len(first))
        at, other_at, weight = first[begin:end], other_first[begin:end], weights[begin:end]
        for i in range(len(offsets)):
            for j in range(len(other_offsets)):
                a, b = values[i, begin:end], other_values[j, begin:end]
                out = sums[offsets[i] :, other_offsets[j] :]
                for row in range(len(at)):
                    out[np.uintp(at[row]), np.uintp(other_at[row])] += weight[row] * a[row] * b[row]
