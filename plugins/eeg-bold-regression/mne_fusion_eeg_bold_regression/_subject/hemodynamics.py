"""Bring EEG power and BOLD to one time scale."""

import functools

import numpy as np
import pandas as pd
from nilearn import signal
from nilearn.glm.first_level import glover_hrf, spm_hrf
from numpy.typing import NDArray
from scipy import sparse

from mne_fusion import toolkit

from .power import log_power

HRFS = {"spm": spm_hrf, "glover": glover_hrf}
_HRF_SECONDS = 32.0
_MOST_LOST = 0.5  # of the HRF's weight, under BAD_ annotations
_FEWEST_SCANS = 34  # nilearn's band-pass filter pads a run with 33


def hrf_operator(
    times: NDArray, n_times: int, sfreq: float, hrf: str
) -> sparse.sparray:
    """Give the matrix that convolves with the HRF and samples at ``times``.

    Its shape is (len(times), n_times). The signal is zero outside the recording.
    """
    kernel = HRFS[hrf](1.0, oversampling=200, time_length=_HRF_SECONDS)
    first = np.ceil((times - _HRF_SECONDS) * sfreq).astype(int)
    samples = first[:, None] + np.arange(int(_HRF_SECONDS * sfreq) + 1)
    lags = times[:, None] - samples / sfreq
    weights = np.interp(lags, np.linspace(0, _HRF_SECONDS, len(kernel)), kernel, 0, 0)
    weights /= weights.sum(axis=1, keepdims=True)
    inside = (samples >= 0) & (samples < n_times)
    starts = np.concatenate([[0], np.cumsum(inside.sum(axis=1))])
    return sparse.csr_array(
        (weights[inside].astype(np.float32), samples[inside], starts),
        shape=(len(times), n_times),
    )


def power_at_scans(
    data: NDArray,
    good: NDArray,
    sfreq: float,
    times: NDArray,
    freqs: NDArray,
    n_cycles: NDArray,
    hrf: str,
) -> NDArray:
    """Convolve standardised log power with the HRF, and sample it at the scans.

    ``times`` are the scans' seconds, and the other arrays are as in ``log_power``.
    Returns an array of shape (n_scans, n_channels, n_freqs).
    """
    operator = functools.lru_cache(1)(
        lambda n_times, decim: hrf_operator(times, n_times, sfreq / decim, hrf)
    )
    powers = log_power(data, good, sfreq, freqs, n_cycles, decimate=True)
    sampled = [
        operator(power.shape[1], decim) @ power.T
        for power, decim in toolkit.progress(powers, "EEG power", len(freqs))
    ]
    return np.stack(sampled, axis=-1, dtype=float)


def usable_scans(good: NDArray, sfreq: float, times: NDArray, hrf: str) -> NDArray:
    """Mark the scans whose response stems mostly from good samples of the EEG."""
    decim = max(int(sfreq / 20), 1)
    bad = ~good[::decim]
    return abs(hrf_operator(times, len(bad), sfreq / decim, hrf)) @ bad <= _MOST_LOST


def clean_bold(
    series: pd.DataFrame,
    t_r: float,
    high_pass: float | None,
    low_pass: float | None,
    confounds: NDArray,
) -> NDArray:
    """Detrend, band-pass and z-score one run, shape (n_scans, n_regions)."""
    nyquist = 0.5 / t_r
    if low_pass is not None and low_pass >= nyquist:
        low_pass = None  # such scans hold nothing faster
    if high_pass is not None and high_pass >= (low_pass or nyquist):
        raise ValueError(
            f"high_pass is {high_pass:g} Hz, but must be below {low_pass or nyquist:g} "
            "Hz. For a cut-off period of 120 s, give 1 / 120."
        )
    if (high_pass or low_pass) and len(series) < _FEWEST_SCANS:
        raise ValueError(
            f"A run of {len(series)} scans is too short to filter, which takes "
            f"{_FEWEST_SCANS}. Give high_pass=None and low_pass=None, or leave it out."
        )
    values = series.to_numpy()
    cleaned = signal.clean(
        (values - values.mean(axis=0)) / values.std(axis=0),
        detrend=True,
        standardize=None,
        confounds=confounds if confounds.size else None,
        high_pass=high_pass,
        low_pass=low_pass,
        t_r=t_r,
    )
    spread = cleaned.std(axis=0)
    if spread.min() < 1e-6:
        raise ValueError(
            f"Region {series.columns[spread.argmin()]!r} is constant once its trend "
            "and the confounds are removed. Leave it out of bold."
        )
    return (cleaned - cleaned.mean(axis=0)) / spread
