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


def _make_raw(data: np.ndarray) -> mne.io.RawArray:
    info = mne.create_info(_CHANNELS, _SFREQ, "eeg").set_montage("fsaverage_1005")
    return mne.io.RawArray(data, info, verbose="error")


def add_artifacts(
    raw: mne.io.BaseRaw, t_r: float = _T_R, seed: int = 0
) -> tuple[mne.io.RawArray, np.ndarray]:
    """Put EEG into a simulated scanner, which runs from 2 s to shortly before the end.

    The gradient artefact is about 2 mV and drifts by 3 %. The pulse artefact is about
    80 µV near 9 Hz, and varies by 10 % from beat to beat. Returns the recording, with
    an ECG, and the volumes' sample numbers.
    """
    rng = np.random.default_rng(seed)
    times, sfreq, n_channels = raw.times, raw.info["sfreq"], len(raw.ch_names)
    volumes = 2 + t_r * np.arange((times[-1] - 3) // t_r)
    scanning = (times > 2 - 1e-9) & (times < volumes[-1] + t_r - 1e-9)
    slices = 2 * np.pi * round(12 * t_r) / t_r * (times - 2)
    wave = 0.1 + sum(np.sin(k * slices + k) / k for k in range(1, 5))
    gradient = wave * scanning * (1 + 0.03 * np.sin(times / 20))

    pulse, ecg = np.zeros((2, len(times)))
    for beat in np.cumsum(rng.normal(0.85, 0.05, round(times[-1] / 0.8))) - 0.5:
        near = np.abs(times - beat) < 1
        lag = times[near] - beat - 0.25
        pulse[near] += rng.normal(1, 0.1) * np.exp(-50 * lag**2) * np.sin(56 * lag)
        ecg[near] += 1e-3 * np.exp(-(((lag + 0.25) / 0.02) ** 2))

    eeg = raw.get_data() + np.outer(rng.normal(0, 8e-5, n_channels), pulse)
    data = np.vstack([eeg, ecg]) + np.outer(rng.normal(0, 2e-3, len(eeg) + 1), gradient)
    types = [*raw.get_channel_types(), "ecg"]
    info = mne.create_info([*raw.ch_names, "ECG"], sfreq, types)
    scanned = mne.io.RawArray(data, info, raw.first_samp, verbose="error")
    return scanned, raw.first_samp + np.round(volumes * sfreq).astype(int)


def artifacts() -> tuple[mne.io.RawArray, dict[str, Any]]:
    """Give noise with a gradient and a pulse artefact, and an ECG."""
    noise = np.random.default_rng(1).normal(0, 1e-5, (len(_CHANNELS), 4000))
    raw, triggers = add_artifacts(_make_raw(noise))
    return raw, {"tr_events": triggers}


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
    triggers = mne.Annotations(_T_R * np.arange(120), 0, "Response/R128")
    raw = _make_raw(data).set_annotations(triggers)
    return raw, dict(bold=bold, t_r=_T_R, freqs=[5, 11, 20, 36])


def group() -> tuple[list[Any], dict[str, Any]]:
    """Give the fits of ten such subjects."""
    runs = map(subject, range(10))
    return [fit_eeg_bold(raw, **options) for raw, options in runs], {"rng": 0}
