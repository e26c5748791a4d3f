"""The regressors: delayed responses to the blocks, drift and skin."""

import numpy as np
from numpy.typing import NDArray
from scipy.special import ndtr

HRFS = ("gaussian", "spm", "glover")

# nilearn builds regressors on a grid this much finer than the data, from 24 s before
# it. Using the same grid makes our betas equal to nilearn's and mne-nirs's.
_OVERSAMPLING = 50
_LEAD = 24.0
_CANONICAL_DELAY = 6.0
_RANK_TOLERANCE = 1e-7


def step_response(hrf: str, peak_delay: float, sfreq: float) -> tuple[NDArray, NDArray]:
    """Give the response to a task that starts and never stops, which ends at one.

    Returns the lags, in steps of the fine grid, and the response at each.
    """
    rate = sfreq * _OVERSAMPLING
    if hrf == "gaussian":
        rise = ndtr(np.linspace(-3, 3, 2001))
        rise = (rise - rise[0]) / (rise[-1] - rise[0])
        return np.linspace(0, peak_delay * rate, len(rise)), rise

    from nilearn.glm.first_level import glover_hrf, spm_hrf

    kernel = (spm_hrf if hrf == "spm" else glover_hrf)(1 / sfreq, _OVERSAMPLING)
    return np.arange(len(kernel)) * peak_delay / _CANONICAL_DELAY, kernel.cumsum()


def delayed_responses(
    blocks: NDArray,
    n_times: int,
    sfreq: float,
    onset_delays: NDArray,
    peak_delays: NDArray,
    hrf: str,
) -> NDArray:
    """Model one condition at every delay (Takeuchi et al. 2009, figure 1c).

    ``blocks`` has shape (n_blocks, 2): onsets and durations in seconds. The result has
    shape (n_onset_delays, n_peak_delays, n_times).
    """
    span = n_times / sfreq + _LEAD
    step = span / round(span * sfreq * _OVERSAMPLING)
    samples = (np.arange(n_times) / sfreq + _LEAD) / step
    edges = np.cumsum(blocks, axis=1) + _LEAD
    responses = np.zeros((len(onset_delays), len(peak_delays), n_times))
    for column, peak_delay in enumerate(peak_delays):
        lags, rise = step_response(hrf, peak_delay, sfreq)
        for row, delay in enumerate(onset_delays):
            for start, stop in np.ceil((edges + delay) / step):
                stop = max(stop, start + 1)
                reach = slice(*np.searchsorted(samples, [start, stop + lags[-1]]))
                on, off = np.interp(samples[reach] - [[start], [stop]], lags, rise)
                responses[row, column, reach] += on - off
    return responses


def cosine_drift(n_times: int, duration: float, high_pass: float) -> NDArray:
    """Give the cosines slower than ``high_pass``, shape (n_cosines, n_times)."""
    orders = np.arange(1, min(int(2 * duration * high_pass) + 1, n_times))
    return np.cos(np.pi / n_times * np.outer(orders, np.arange(n_times) + 0.5))


def components(series: NDArray, tolerance: float = _RANK_TOLERANCE) -> NDArray:
    """Give orthonormal rows that span those of ``series``, the strongest first."""
    if not len(series):
        return series
    left, strengths, _ = np.linalg.svd(series.T, full_matrices=False)
    return left.T[strengths > tolerance * strengths[0]]


def standardize(series: NDArray, good: NDArray) -> NDArray:
    """Centre and scale the rows that vary on the good samples, and zero the others."""
    series = series[np.ptp(series[:, good], axis=1) > 0]
    series = (series - series[:, good].mean(axis=1, keepdims=True)) * good
    return series / np.linalg.norm(series, axis=1, keepdims=True)


def regress_out(series: NDArray, basis: NDArray) -> NDArray:
    """Remove from each row its part in the span of orthonormal rows."""
    return series - series @ basis.T @ basis
