"""Find the part of a window that stands above the noise. Plain arrays only.

The data is already white in space. A cosine transform makes its columns nearly
independent in time too, so that a likelihood can count them honestly.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, ndimage, special

from .baseline import scatter_matrix

_ORDERS = (1, 2, 4, 8, 16, 32)
_FALSE_DISCOVERIES = 0.05
_FEWEST = 3
# The log-likelihood by which moments must beat frequencies: more than chance gives.
_CLEAR_LEAD = 10.0
# Weaker noise than this, relative to its peak, is the stop band of a filter.
_STOP_BAND = 1e-3
# Head models are wrong by some 15 %, in about five directions. That share of a signal's
# energy counts as noise, or ghost sources would be found to explain it.
_MODEL_ERROR = 0.15**2 / 5
# Fewer trials than this cannot say how much their power varies.
_LEAST_TRIALS = 8


def noise_autocovariance(rest: NDArray, n_lags: int) -> NDArray:
    """Fit one autoregression, of the order that BIC picks, to all rows of the rest."""
    n = rest.shape[-1]
    power = np.mean(np.abs(fft.rfft(rest, 2 * n)) ** 2, axis=(0, 1))
    sample = fft.irfft(power)[:n] / n
    best, polynomial = np.log(sample[0]), np.ones(1)
    for order in (order for order in _ORDERS if order <= n // 4):
        weights = linalg.solve_toeplitz(sample[:order], sample[1 : order + 1])
        error = sample[0] - weights @ sample[1 : order + 1]
        score = np.log(error) + order * np.log(rest.size) / rest.size
        if score < best:
            best, polynomial = score, np.append(1, -weights)
    model = fft.irfft(np.abs(fft.rfft(polynomial, 8 * max(n, n_lags))) ** -2)
    return model[:n_lags] / model[0]


def cosine_variances(autocovariance: NDArray) -> NDArray:
    """Return the variance of each orthonormal DCT-II coefficient of such noise."""
    n = len(autocovariance)
    lags = np.arange(n)
    even = 2 * fft.rfft(autocovariance * (1 - lags / n), 2 * n)[:n].real
    odd = (
        2
        * fft.rfft(autocovariance, 2 * n)[1:n].imag
        / (n * np.sin(np.pi * lags[1:] / n))
    )
    return even - autocovariance[0] + np.append(0, odd)


def _standing_out(columns: NDArray) -> tuple[NDArray, float]:
    """Choose columns by Benjamini-Hochberg, and give their log-likelihood gain."""
    freedom = columns.shape[0] * columns.shape[1]
    power = np.mean(columns**2, axis=(0, 1))
    order = np.argsort(-power)
    p = special.chdtrc(freedom, freedom * power[order])
    passed = np.flatnonzero(p <= _FALSE_DISCOVERIES * np.arange(1, len(p) + 1) / len(p))
    count = passed.max(initial=-1) + 1
    strong = power[order[:count]]
    gain = freedom / 2 * np.sum(strong - 1 - np.log(strong))
    return columns[..., np.sort(order[: max(count, _FEWEST)])], float(gain)


def _most_compact(columns: NDArray) -> tuple[NDArray, float]:
    """Choose the frequencies that stand out, or the moments if the signal is brief.

    A transient is spread too thinly over the frequencies to show in any. Transformed
    back, the scaled columns are as white as before, and it is in a few of them.
    """
    frequencies = _standing_out(columns)
    moments = _standing_out(fft.idct(columns, norm="ortho"))
    return moments if moments[1] > frequencies[1] + _CLEAR_LEAD else frequencies


def _spectrum(data: NDArray, rest: NDArray | None) -> NDArray:
    """Return the cosine coefficients, each frequency scaled by its noise."""
    columns = fft.dct(data, norm="ortho")
    if rest is None:
        noise = ndimage.median_filter(np.mean(columns**2, axis=(0, 1)), 15)
    else:
        noise = cosine_variances(noise_autocovariance(rest, data.shape[-1]))
    passed = noise > _STOP_BAND * noise.max()
    # Data with no noise at all has no spectrum to divide by.
    return columns[..., passed] / np.sqrt(noise[passed]) if passed.any() else columns


class Average:
    """The frequencies or moments of the average that carry signal, shape (rank, n)."""

    signs: tuple[int, ...] = (1,)

    def __init__(self, columns: NDArray) -> None:
        self.columns, self.noise = columns, np.eye(len(columns))
        self.n_samples: float = columns.shape[1]

    def covariance(self, model: NDArray) -> NDArray:
        """Return S / T, with each column's noise as high as fits the model best.

        A drift then counts as noise: only a pattern that a source can make is evidence
        of one.
        """
        solved = linalg.solve(model, self.columns, assume_a="pos")
        excess = np.sum(self.columns**2, axis=0) - len(solved)
        least = 1 + _MODEL_ERROR * excess.clip(0)
        level = np.maximum(np.mean(solved * self.columns, axis=0), least)
        return self.columns / level @ self.columns.T / self.n_samples


class PowerChange:
    """The trials' covariance against the baseline's. Power may rise or fall."""

    signs: tuple[int, ...] = (1, -1)

    def __init__(self, data: NDArray, rest: NDArray | None, patterns: NDArray) -> None:
        change = np.mean((patterns @ data) ** 2, axis=-1)
        identity = resting = np.eye(data.shape[1])
        if rest is not None:
            # The whitening is an estimate, whose error must not pass for a change.
            resting = np.divide(*scatter_matrix(rest))
            change -= np.mean((patterns @ rest) ** 2, axis=-1)
        # Rhythms wax and wane. So T is the number of Gaussian samples that would
        # measure power along the unit patterns as precisely as the trials do.
        variance = np.mean(change.var(axis=0, ddof=1)) / len(data)
        self.n_samples: float = 2 / max(variance, 2 / data[:, 0].size)
        # Added to both sides, this steadies the directions that so few samples miss.
        ridge = identity * len(identity) / self.n_samples
        self.noise = resting + ridge
        self.during = np.divide(*scatter_matrix(data)) + ridge

    def covariance(self, model: NDArray) -> NDArray:
        """Return S / T, rid of any general change of level."""
        solved = linalg.solve(model, self.during, assume_a="pos")
        return self.during * len(model) / np.trace(solved)


def observe(
    data: NDArray, rest: NDArray | None, candidates: NDArray
) -> Average | PowerChange:
    """Take the average if that is what stands out, and else the trials' power.

    ``data`` and ``rest`` have the shape (n_trials, rank, n_times), and the candidates'
    lead fields (n_candidates, rank).
    """
    columns = _spectrum(data, rest)
    chosen, gain = _most_compact(
        columns.sum(axis=0, keepdims=True) / np.sqrt(len(data))
    )
    if len(data) < _LEAST_TRIALS or gain > _standing_out(columns)[1]:
        return Average(chosen[0])
    patterns = candidates[:: max(len(candidates) // 200, 1)]
    norms = np.linalg.norm(patterns, axis=1, keepdims=True)
    return PowerChange(data, rest, patterns / norms.clip(1e-300))
