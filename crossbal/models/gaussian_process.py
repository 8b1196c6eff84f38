"""Gaussian-process regression with a length scale for each column.

For rows `a` and `b`, and the same divided by the length scales, `u` and `v`, the kernel is

    signal exp(-½ |u - v|²) + linear a'b + quadratic (u'v)² + 1,

so that predictions beyond the data follow a trend. scikit-learn's regressor builds an n × n × p
array for every gradient and has no way to handle many rows, hence this one.
"""

import numpy as np

from crossbal.arrays import Floats, Predictor, blocks
from crossbal.moments import mean_and_variance

TUNING_ROWS = 200  # the likelihood is maximised on at most this many,
CENTRES = 500  # and the fit to all rows uses at most this many as basis functions
SPARE_ROWS = 40  # a centre is spare if the others leave it a variance below noise × this / rows
MAX_EVALUATIONS = 25
KERNEL_ROWS = 128  # a block of the kernel this tall stays in the processor's cache
FAINT = -60.0  # exponents are cut here, because arithmetic on denormal numbers is very slow


def _kernel(A: Floats, B: Floats, logs: Floats) -> tuple[Floats, Floats, Floats]:
    """The kernel, its smooth part, and u'v.

    `logs` holds the logarithms of noise, signal, linear, quadratic and each 1 / length².
    """
    stretch = np.exp(logs[4:] / 2)
    u, v = A * stretch, B * stretch
    inner = u @ v.T
    smooth = inner - (np.einsum("ij,ij->i", u, u)[:, None] / 2 - logs[1])
    smooth -= np.einsum("ij,ij->i", v, v) / 2
    np.exp(np.maximum(smooth, FAINT, out=smooth), out=smooth)
    whole = np.square(inner)
    whole *= np.exp(logs[3])
    whole += (np.exp(logs[2]) * A) @ B.T
    whole += smooth
    whole += 1
    return whole, smooth, inner


def _tall_kernel(A: Floats, B: Floats, logs: Floats) -> Floats:
    whole = np.empty((len(A), len(B)))
    for rows in blocks(len(A), size=KERNEL_ROWS):
        whole[rows] = _kernel(A[rows], B, logs)[0]
    return whole


def _evidence(logs: Floats, Z: Floats, y: Floats) -> tuple[float, Floats]:
    """Minus the log marginal likelihood, and its gradient."""
    from scipy.linalg.lapack import dpotrf, dpotri

    K, smooth, inner = _kernel(Z, Z, logs)
    K.flat[:: len(y) + 1] += np.exp(logs[0])
    factor, failed = dpotrf(K.T, lower=True, overwrite_a=True)
    if failed:  # so little noise that rounding leaves K singular: send the search back
        return 1e10, np.zeros(len(logs))
    log_determinant = 2 * np.log(np.diag(factor)).sum()
    half, _ = dpotri(factor, lower=True, overwrite_c=True)
    inverse = half.T + half
    inverse.flat[:: len(y) + 1] /= 2
    alpha = inverse @ y
    inverse -= np.outer(alpha, alpha)  # twice the derivative with respect to K
    smooth *= inverse
    sums = smooth.sum(axis=1)
    bend = inverse * inner
    spread = smooth @ Z + 2 * np.exp(logs[3]) * (bend @ Z)
    lengths = np.exp(logs[4:]) * (np.einsum("ij,ij->j", Z, spread) - sums @ Z**2)
    noise, linear = np.exp(logs[0]) * np.trace(inverse), np.exp(logs[2]) * np.sum(Z * (inverse @ Z))
    gradient = np.r_[noise, sums.sum(), linear, np.exp(logs[3]) * np.vdot(bend, inner), lengths]
    return float(y @ alpha + log_determinant) / 2, gradient / 2


def _tuned(Z: Floats, y: Floats) -> Floats:
    """The `logs` of largest marginal likelihood."""
    from scipy.optimize import minimize

    count = Z.shape[1]
    start = np.r_[-2.5, 0, -np.log(count), 0, np.full(count, -np.log(4 * count))]
    limits = [(-12, 1), (-8, 9), (-10, 3), (-10, 9), *[(-12, 3)] * count]
    options = {"maxfun": MAX_EVALUATIONS, "ftol": 1e-4}
    return minimize(_evidence, start, (Z, y), "L-BFGS-B", True, bounds=limits, options=options).x


def _distinct_centres(candidates: Floats, logs: Floats, rows: int) -> Floats:
    """Leave out those that the others all but determine, beside what this many rows can tell."""
    from scipy.linalg.lapack import dpstrf

    K = _tall_kernel(candidates, candidates, logs)
    _, order, rank, _ = dpstrf(K.T, tol=np.exp(logs[0]) * SPARE_ROWS / rows, lower=True)
    return candidates[order[: max(rank, 1)] - 1]


def _coefficients(Z: Floats, y: Floats, weights: Floats, centres: Floats, logs: Floats) -> Floats:
    """Minimise `Σ weights (y - K(Z, centres) c)² + noise c' K(centres, centres) c` over `c`."""
    from scipy.linalg import cho_factor, cho_solve
    from scipy.linalg.blas import dtrmm
    from scipy.linalg.lapack import dtrtri

    noise = np.exp(logs[0]) * weights.mean()
    K = _tall_kernel(centres, centres, logs)
    K.flat[:: len(K) + 1] += 1e-11 * np.trace(K) / len(K) + 1e-4 * np.exp(logs[0])
    if centres is Z:
        K.flat[:: len(K) + 1] += noise / weights
        return cho_solve(cho_factor(K), y)
    whitening, _ = dtrtri(np.linalg.cholesky(K), lower=True)
    gram, moment = noise * np.eye(len(K)), np.zeros(len(K))
    for rows in blocks(len(y)):
        root = np.sqrt(weights[rows])
        cross = _tall_kernel(Z[rows], centres, logs)
        cross *= root[:, None]
        basis = dtrmm(1.0, whitening, cross.T, lower=True, overwrite_b=True)
        gram += basis @ basis.T
        moment += basis @ (root * y[rows])
    return cho_solve(cho_factor(gram), moment) @ whitening


def _combination(centres: Floats, coef: Floats, logs: Floats) -> Predictor:
    """`K(rows, centres) @ coef`. Only the smooth part needs a value for each row and centre."""
    stretch = np.exp(logs[4:] / 2)
    v = centres * stretch
    slopes, bend = np.exp(logs[2]) * (coef @ centres), np.exp(logs[3]) * (v.T * coef) @ v
    # log signal - ½ |u - v|² = [u, 1, -½ |u|²] · [v, log signal - ½ |v|², 1]
    right = np.vstack([v.T, logs[1] - np.einsum("ij,ij->i", v, v) / 2, np.ones(len(v))])

    def predict(points: Floats) -> Floats:
        u = points * stretch
        left = np.column_stack([u, np.ones(len(u)), -np.einsum("ij,ij->i", u, u) / 2])
        total = coef.sum() + points @ slopes + np.einsum("ij,ij->i", u @ bend, u)
        for rows in blocks(len(u), size=KERNEL_ROWS):
            smooth = left[rows] @ right
            if smooth.min() < FAINT:
                np.maximum(smooth, FAINT, out=smooth)
            total[rows] += np.exp(smooth, out=smooth) @ coef
        return total

    return predict


def fit_gaussian_process(X: Floats, y: Floats, weights: Floats, seed: int) -> Predictor:
    """The posterior mean, with the hyperparameters of largest marginal likelihood."""
    mean, variance = mean_and_variance(np.column_stack([y, X]), weights)
    scale = np.where(variance > 0, np.sqrt(variance), np.inf)
    Z, response = (X - mean[1:]) / scale[1:], (y - mean[0]) / scale[0]
    # Rounded, so that the search takes one path whatever the units of the data.
    Z, response = Z.round(5), response.round(6)
    # Copies of a row, as in a bootstrap draw, would look like an outcome without noise.
    distinct = np.sort(np.unique(np.column_stack([response, Z]), axis=0, return_index=True)[1])
    shuffled = np.random.default_rng(seed).permutation(distinct)
    logs = _tuned(Z[shuffled[:TUNING_ROWS]], response[shuffled[:TUNING_ROWS]])
    centres = Z if len(Z) <= CENTRES else _distinct_centres(Z[shuffled[:CENTRES]], logs, len(Z))
    coef = _coefficients(Z, response, weights, centres, logs)

    predict = _combination(centres, coef, logs)
    return lambda new: mean[0] + np.sqrt(variance[0]) * predict((new - mean[1:]) / scale[1:])
