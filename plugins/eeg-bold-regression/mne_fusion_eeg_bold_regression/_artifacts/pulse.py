"""The pulse artefact, by an average (Allen et al. 1998) or by an optimal basis set."""

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import linalg, signal, sparse

from .gains import fit_gains

_QRS_SECONDS = 0.2
_LEAD = 0.1  # the share of a beat that comes before its R peak
_DELAY = 0.21  # seconds from the R peak to the middle of the artefact (Allen et al.)


def find_beats(ecg: NDArray, sfreq: float) -> NDArray:
    """Find the samples of the R peaks in an ECG, shape (n_times,)."""
    raw = mne.io.RawArray(ecg[None], mne.create_info(1, sfreq, "ecg"), verbose="error")
    events = mne.preprocessing.find_ecg_events(raw, verbose="error")[0]
    beats = events[:, 0].astype(int)
    if len(beats) < 3:
        return beats
    # MNE's detector drops the largest beats, and those of the last half second. So
    # search again for the shape of those that it found.
    ecg = mne.filter.filter_data(ecg, sfreq, 5, 35, method="iir", verbose="error")
    half = round(_QRS_SECONDS / 2 * sfreq)
    around = beats[:, None] + np.arange(-half, half + 1)
    match = signal.correlate(ecg, np.median(ecg.take(around, mode="clip"), 0), "same")
    return signal.find_peaks(
        match,
        height=np.median(match[beats]) / 2,
        distance=max(0.6 * np.median(np.diff(beats)), 1),
    )[0]


def average_pulse(data: NDArray, beats: NDArray, good: NDArray) -> NDArray:
    """Estimate the pulse artefact as one waveform per channel, scaled for each beat.

    Parameters
    ----------
    data : array, shape (n_channels, n_times)
        The recording.
    beats : array of int, shape (n_beats,)
        The samples of the R peaks.
    good : array of bool, shape (n_times,)
        The samples that may enter the average.

    Returns
    -------
    artifact : array, shape (n_channels, n_times)
        What to subtract.
    """
    n_times = data.shape[1]
    interval = np.median(np.diff(beats))
    starts = beats - round(_LEAD * interval)
    lags = np.arange(round((1 + _LEAD) * interval))
    rows, columns = np.broadcast_arrays(starts[:, None] + lags, lags)
    inside = (rows >= 0) & (rows < n_times)
    design = sparse.csr_array(
        (np.ones(inside.sum()), (rows[inside], columns[inside])), (n_times, len(lags))
    )
    # Least squares gives the average with the overlap of beats undone. On differences
    # of neighbouring samples it is blind to the EEG's offset and drift.
    usable = np.flatnonzero(good[:-1] & good[1:])
    steps = design[usable + 1] - design[usable]
    gram = (steps.T @ steps).toarray()
    gram[lags, lags] += 1e-3 * len(beats) / len(lags) ** 2  # for a metronomic heart
    moments = np.array([steps.T @ np.diff(channel)[usable] for channel in data])
    waveforms = linalg.solve(gram, moments.T, assume_a="pos")
    artifact = np.ascontiguousarray((design @ waveforms).T)
    bounds = np.append(starts, starts[-1] + len(lags)).clip(0, n_times)
    fit_gains(data, artifact, np.unique(bounds), good, weak=True)
    return artifact


def basis_set_pulse(
    data: NDArray, beats: NDArray, good: NDArray, sfreq: float, n_components: int
) -> NDArray:
    """Estimate the pulse artefact with MNE's PCA-OBS (Niazy et al. 2005).

    The arrays are as in :func:`average_pulse`.
    """
    # MNE centres its windows on the times that it is given, and skips a beat whose
    # window leaves the data.
    pad = round(np.median(np.diff(beats)) + _DELAY * sfreq)
    padded = np.pad(data, ((0, 0), (pad, pad)), mode="edge")
    padded -= padded.mean(axis=1, keepdims=True)
    centres = beats[good[beats]] + pad + round(_DELAY * sfreq)
    raw = mne.io.RawArray(
        padded, mne.create_info(len(data), sfreq, "eeg"), verbose="error"
    )
    cleaned = mne.preprocessing.apply_pca_obs(
        raw,
        raw.ch_names,
        qrs_times=(centres + 0.5) / sfreq,  # MNE rounds down
        n_components=n_components,
        verbose="error",
    )
    fitted = padded - cleaned.get_data()
    # MNE 1.13 subtracts its fit one sample early. Trying both places will still be
    # right when that is mended.
    places = [fitted[:, pad - lag : -pad - lag] for lag in (0, 1)]
    return min(places, key=lambda artifact: np.diff(data - artifact).var())
