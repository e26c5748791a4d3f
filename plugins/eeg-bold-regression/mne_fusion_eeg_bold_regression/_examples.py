"""Small simulated inputs for each method."""

from typing import Any

import mne
import numpy as np
import pandas as pd
from nilearn.glm.first_level import spm_hrf
from scipy.signal import fftconvolve

from ._subject.fit import fit_eeg_bold

_CHANNELS = ["C3", "C4", "Cz", "Fz", "Pz", "Oz"]
_SFREQ, _T_R = 100.0, 2.0


def _scanner_raw(data: np.ndarray, extra: dict[str, str]) -> mne.io.RawArray:
    types = ["eeg"] * len(_CHANNELS) + list(extra.values())
    info = mne.create_info(_CHANNELS + list(extra), _SFREQ, types)
    raw = mne.io.RawArray(data, info.set_montage("fsaverage_1005"), verbose="error")
    return raw.set_annotations(
        mne.Annotations(np.arange(0, raw.duration, _T_R), 0, "Response/R128")
    )


def artifacts(seed: int = 0) -> tuple[mne.io.RawArray, dict[str, Any]]:
    """Give noise with a gradient and a pulse artefact, and an ECG."""
    rng = np.random.default_rng(seed)
    times = np.arange(0, 40, 1 / _SFREQ)
    since = times - np.cumsum(rng.normal(0.85, 0.04, 47))[:, None]
    pulse = (np.exp(-(((since - 0.25) / 0.1) ** 2)) * np.sin(50 * since)).sum(axis=0)
    data = rng.normal(0, 1e-5, (len(_CHANNELS) + 1, len(times)))
    data[:-1] += np.outer(rng.normal(0, 5e-5, len(_CHANNELS)), pulse)
    data[-1] += 1e-3 * np.exp(-((since / 0.02) ** 2)).sum(axis=0)
    data += np.tile(rng.normal(0, 1e-3, (len(data), int(_T_R * _SFREQ))), 20)
    return _scanner_raw(data, {"ECG": "ecg"}), {}


def subject(seed: int = 0) -> tuple[mne.io.RawArray, dict[str, Any]]:
    """Give a run in which a motor region lowers mu and raises gamma power at C3.

    A second region follows the first in BOLD, and makes no EEG.
    """
    rng = np.random.default_rng(seed)
    times = np.arange(0, 240, 1 / _SFREQ)
    active = np.repeat(rng.random(120) < 0.4, len(times) // 120)
    data = rng.normal(0, 1e-5, (len(_CHANNELS), len(times)))
    data[0] += 2e-5 * np.where(active, 0.3, 1) * np.sin(2 * np.pi * 11 * times)
    data[0] += 1e-5 * np.where(active, 1, 0.3) * np.sin(2 * np.pi * 36 * times)
    response = fftconvolve(active, spm_hrf(1.0, int(_SFREQ)))[: len(times)]
    motor = response[:: int(_T_R * _SFREQ)] + rng.normal(0, 0.05, 120)
    bold = pd.DataFrame(dict(motor=motor, follower=motor + rng.normal(0, 0.4, 120)))
    return _scanner_raw(data, {}), dict(bold=bold, t_r=_T_R, freqs=[5, 11, 20, 36])


def group() -> tuple[list[Any], dict[str, Any]]:
    """Give the fits of ten such subjects."""
    runs = map(subject, range(10))
    return [fit_eeg_bold(raw, **options) for raw, options in runs], {"rng": 0}
