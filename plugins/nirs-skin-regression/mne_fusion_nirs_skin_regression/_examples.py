"""Simulated data for the conformance checks."""

from typing import Any

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d

from ._task import task_regressors


def tapping() -> tuple[mne.io.BaseRaw, dict[str, Any]]:
    """Simulate haemoglobin in four long and three short pairs, over five blocks."""
    rng, sfreq, n_times = np.random.default_rng(0), 5.0, 1000
    separations = [0.03, 0.008, 0.03, 0.008, 0.03, 0.008, 0.03]
    kinds = ["hbo", "hbr"] * len(separations)
    names = [f"S{i // 2 + 1}_D{i // 2 + 1} {kind}" for i, kind in enumerate(kinds)]
    info = mne.create_info(names, sfreq, kinds)
    for index, channel in enumerate(info["chs"]):
        source = np.array([0.02 * (index // 2) - 0.06, 0.0, 0.1])
        detector = source + np.array([0.0, separations[index // 2], 0.0])
        channel["loc"][:9] = np.concatenate([(source + detector) / 2, source, detector])

    events = mne.Annotations(np.arange(10, 200, 40), 10.0, "tap")
    blocks = events.to_data_frame(time_format=None).assign(condition="tap")
    response = task_regressors(blocks, "glover", n_times, sfreq)
    skin = 8 * gaussian_filter1d(rng.standard_normal(n_times), sfreq) + response
    data = skin + np.outer(np.repeat(separations, 2) > 0.02, response)
    data += 0.05 * rng.standard_normal(data.shape)
    data[1::2] *= -0.3
    return mne.io.RawArray(1e-6 * data, info, verbose=False).set_annotations(events), {}
