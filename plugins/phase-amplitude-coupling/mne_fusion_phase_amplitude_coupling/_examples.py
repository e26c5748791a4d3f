"""Simulated data on which each method runs quickly."""

from typing import Any

import mne
import numpy as np

_BANDS = {"phase_freqs": [(5, 11)], "amplitude_freqs": [(60, 100)]}


def _simulate() -> mne.EpochsArray:
    """Put 80 Hz bursts in the troughs of an 8 Hz rhythm, most deeply in grasps."""
    rng = np.random.default_rng(0)
    info = mne.create_info(["G1", "G2", "G3", "G4"], 300.0, "ecog")
    times, codes = np.arange(600) / 300, np.tile([1, 2], 6)
    slow_start, fast_start = rng.uniform(0, 2 * np.pi, (2, len(codes), 4, 1))
    slow = np.cos(2 * np.pi * 8 * times + slow_start)
    depth = np.outer(1 / codes, [0.9, 0.5, 0, 0])[..., None]
    fast = (1 - depth * slow) * np.cos(2 * np.pi * 80 * times + fast_start)
    data = 1e-5 * (4 * slow + fast + rng.standard_normal(slow.shape))
    events = np.c_[np.arange(len(codes)) * len(times), 0 * codes, codes]
    return mne.EpochsArray(
        data, info, events, -1.0, {"grasp": 1, "pinch": 2}, verbose="error"
    )


def pac() -> tuple[mne.EpochsArray, dict[str, Any]]:
    """Give data and options for ``pac``."""
    return _simulate(), {**_BANDS, "n_surrogates": 50, "rng": 0}


def phase_conditioned_amplitude() -> tuple[mne.EpochsArray, dict[str, Any]]:
    """Give data and options for ``phase-conditioned-amplitude``."""
    return _simulate(), {**_BANDS, "n_bins": 8}
