"""Assemble a run's linear model at a sampling rate that suits its noise."""

import math
from itertools import pairwise

import numpy as np
from mne.utils import logger
from numpy.typing import NDArray
from scipy.signal import welch

from mne_fusion import toolkit

from ._autoregression import predictable
from ._design import components, cosine_drift, regress_out, standardize
from ._noise import Run
from ._recordings import Recording

# The response has nothing above 0.5 Hz, and at a low rate a few lags reach far back.
_RATE = 2.0
_MEMORY = 10.0
_SAMPLES_PER_TERM = 10
_MIN_DOF = 10
# Unfiltered recordings fall by up to 1e-4 from their slow waves to their noise floor.
_STOP_BAND = 1e-5
# A run is cut if it outlasts both: seconds, and cycles at the high-pass frequency.
_LONGEST_PIECE, _MOST_CYCLES = 1200.0, 12


def find_low_pass(data: NDArray, good: NDArray, sfreq: float) -> float:
    """Give the frequency above which most channels have next to no power, or inf."""
    edges = np.flatnonzero(np.diff(good, prepend=False, append=False)).reshape(-1, 2)
    longest = slice(*edges[np.diff(edges).argmax()])
    length = round(50 * sfreq)
    if longest.stop - longest.start < length or sfreq < 0.5:
        return np.inf
    freqs, power = welch(data[:, longest], sfreq, nperseg=length, average="median")
    level = power[:, (freqs > 0.03) & (freqs < 0.11)].mean(axis=1, keepdims=True)
    power = np.median(power / level.clip(np.finfo(float).tiny), axis=0)
    last = np.flatnonzero(power > _STOP_BAND).max(initial=0)
    if not 0 < freqs[last] < 0.4 * sfreq:
        return np.inf
    return freqs[np.flatnonzero(power > np.sqrt(_STOP_BAND)).max()]


def _bin_size(recording: Recording, ar_order: int | None) -> int:
    """Choose how many samples to average, so that no empty band is left to whiten."""
    sfreq, declared = recording.info["sfreq"], recording.info["lowpass"]
    size = max(int(sfreq / _RATE + 0.51), 1) if ar_order is None else 1
    found = find_low_pass(recording.data, recording.good, sfreq)
    needed = math.ceil(sfreq / (2 * min(declared, found)) - 0.01)
    if needed > size and declared > 0.49 * sfreq:
        toolkit.warn(
            f"The data has next to no power above {found:.2g} Hz, as if it had been "
            f"low-pass filtered, so it is fitted at {sfreq / needed:.2g} Hz to keep "
            "the p-values valid. Unfiltered data gives more precise delays."
        )
    elif needed > size:
        logger.info(f"The data was low-passed; fitting it at {sfreq / needed:.2g} Hz.")
    return max(size, needed)


def _default_order(good: NDArray, sfreq: float) -> int:
    """Span the noise's memory, unless the run is too short or too broken for that."""
    order = min(math.ceil(_MEMORY * sfreq - 0.1), good.sum() // _SAMPLES_PER_TERM)
    while order > 1 and predictable(good, order).sum() < good.sum() / 2:
        order -= 1
    return max(order, 1)


def cut_run(
    recording: Recording, task: NDArray, high_pass: float
) -> list[tuple[Recording, NDArray]]:
    """Cut a long run and its regressors into pieces with equally many good samples.

    Drift terms grow in number with a run's length, so fitting it whole takes cubic time
    and quadratic memory. The regressors run on across the cuts.
    """
    good = np.flatnonzero(recording.good)
    seconds = len(good) / recording.info["sfreq"]
    cycles = seconds * max(high_pass, recording.info["highpass"])
    # Rounded, so that a sample or two over the limit makes no further piece.
    n_pieces = math.ceil(round(min(seconds / _LONGEST_PIECE, cycles / _MOST_CYCLES), 2))
    shares = np.array_split(good, max(n_pieces, 1))
    # A piece in which a channel is flat has no noise, and would outweigh all others.
    if not all(np.ptp(recording.data[:, share], axis=1).all() for share in shares):
        return [(recording, task)]
    edges = [0, *(share[0] for share in shares[1:]), len(recording.good)]
    return [
        (recording.crop(start, stop), task[:, start:stop])
        for start, stop in pairwise(edges)
    ]


def build_run(
    recording: Recording,
    task: NDArray,
    high_pass: float,
    ar_order: int | None,
    white: bool,
) -> Run:
    """Average data and design alike into bins, and remove the nuisance terms."""
    size = 1 if white else _bin_size(recording, ar_order)
    n_times, sfreq = len(recording.good), recording.info["sfreq"]
    if not white:
        # An autoregression cannot follow the hole that a high-pass filter leaves.
        high_pass = max(high_pass, recording.info["highpass"])

    def bins(series: NDArray) -> NDArray:
        whole = series[..., : n_times // size * size]
        return whole.reshape(*series.shape[:-1], n_times // size, size).mean(axis=-1)

    good = bins(recording.good) == 1
    if ar_order is None:
        ar_order = 0 if white else _default_order(good, sfreq / size)
    n_rows = predictable(good, ar_order).sum() if good.any() else 0
    drift = cosine_drift(n_times, n_times / sfreq, high_pass)
    n_terms = 1 + len(drift) + len(recording.confounds) + ar_order
    if 0.75 * n_rows < n_terms + _MIN_DOF:
        raise ValueError(
            f"A run of {n_times / sfreq:.0f} s has {n_rows} usable samples at "
            f"{sfreq / size:.2g} Hz, too few for {n_terms} terms of drift, confounds "
            f"and noise. Lower high_pass ({high_pass:g} Hz) or ar_order ({ar_order}), "
            "or give a longer or unfiltered recording with fewer BAD_ spans."
        )
    others = standardize(np.vstack([bins(drift), bins(recording.confounds)]), good)
    skin = regress_out(standardize(bins(recording.short), good), components(others))
    skin = components(skin)[: n_rows // _SAMPLES_PER_TERM]
    varying = components(np.vstack([others, skin]))
    nuisance = np.vstack([good / np.sqrt(good.sum()), varying])
    data, task = (regress_out(bins(x) * good, nuisance) for x in (recording.data, task))
    return Run(data, task, nuisance, good, sfreq / size, high_pass, ar_order)


def check_design(
    runs: list[Run],
    variances: list[NDArray],
    conditions: list[str],
    delays: list[tuple[float, float]],
) -> None:
    """Refuse a design in which a condition is a mix of the other terms.

    ``variances`` holds those of each run's task regressors as they were first made.
    """
    tasks = [run.task.reshape(len(conditions), len(delays), -1) for run in runs]
    gram = sum(np.einsum("idt,jdt->dij", task, task) for task in tasks)
    whole = sum(v * run.good.sum() for v, run in zip(variances, runs, strict=True))
    scale = np.sqrt(np.reshape(whole, (len(conditions), -1)).T).clip(1e-6)
    gram = gram / (scale[:, :, None] * scale[:, None, :])
    values, vectors = np.linalg.eigh(gram)
    worst = values[:, 0].argmin()
    if values[worst, 0] < 1e-7:
        culprits = np.array(conditions)[np.abs(vectors[worst, :, 0]) > 0.1].tolist()
        raise ValueError(
            "The design is singular at an onset delay of {:g} s and a peak delay of "
            "{:g} s: ".format(*delays[worst])
            + f"the response to {' and '.join(map(repr, culprits))} cannot be told "
            "from the other conditions, the baseline, the drift or the confounds, or "
            "lies in BAD_ spans. Change onset_delays, event_id, duration or confounds."
        )
    left = np.einsum("dii->di", gram).max(axis=0)
    if left.min() < 0.2:
        toolkit.warn(
            f"Drift terms, short channels and confounds absorb {1 - left.min():.0%} of "
            f"the modelled response to {conditions[left.argmin()]!r}, so the test is "
            "weak. high_pass, and any high-pass filter, should be below one cycle per "
            "repetition of the task."
        )
