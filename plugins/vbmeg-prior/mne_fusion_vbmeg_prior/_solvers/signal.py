"""Find the part of a window that stands above the noise. Plain arrays only.

The data is already white in space. A cosine transform makes its columns nearly
independent in time too, so that a likelihood can count them honestly.
"""

import numpy as np
from numpy.typing import NDArray
from scipy import fft, linalg, ndimage, special

_ORDERS = (1, 2, 4, 8, 16, 32)
_FALSE_DISCOVERIES = 0.05
_FEWEST = 3
# Weaker noise than this, relative to its peak, is the stop band of a filter.
_STOP_BAND = 1e-3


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
    """Choose frequencies by Benjamini-Hochberg, and give their log-likelihood gain."""
    freedom = columns.shape[0] * columns.shape[1]
    power = np.mean(columns**2, axis=(0, 1))
    order = np.argsort(-power)
    p = special.chdtrc(freedom, freedom * power[order])
    passed = np.flatnonzero(p <= _FALSE_DISCOVERIES * np.arange(1, len(p) + 1) / len(p))
    count = passed.max(initial=-1) + 1
    strong = power[order[:count]]
    gain = freedom / 2 * np.sum(strong - 1 - np.log(strong))
    return columns[..., np.sort(order[: max(count, _FEWEST)])], float(gain)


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


def phase_locked(data: NDArray, rest: NDArray | None) -> tuple[NDArray, bool]:
    """Return the frequencies of the average that carry signal, shape (1, rank, n).

    The inputs have the shape (n_trials, rank, n_times). The flag says whether these
    frequencies stand out more than those of the separate trials do.
    """
    columns = _spectrum(data, rest)
    average = columns.sum(axis=0, keepdims=True) / np.sqrt(len(columns))
    chosen, gain = _standing_out(average)
    return chosen, gain > _standing_out(columns)[1]


def effective_samples(data: NDArray, rest: NDArray | None, patterns: NDArray) -> float:
    """Count the independent Gaussian samples that would measure power as precisely.

    Rhythms wax and wane, and the baseline is an estimate too. So the count comes from
    how much the change of power along unit ``patterns`` (n, rank) varies over trials.
    """
    change = np.mean((patterns @ data) ** 2, axis=-1)
    if rest is not None:
        change -= np.mean((patterns @ rest) ** 2, axis=-1)
    variance = np.mean(change.var(axis=0, ddof=1)) / len(data)
    return 2 / max(variance, 2 / data[:, 0].size)
