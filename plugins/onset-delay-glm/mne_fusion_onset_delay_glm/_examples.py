"""A small simulated recording."""

from typing import Any

import mne
import numpy as np
from scipy.signal import lfilter

from ._design import delayed_responses


def delayed_blocks() -> tuple[mne.io.BaseRaw, dict[str, Any]]:
    """Simulate four pairs that respond after 0, 5, 10 and 15 s, and a short one."""
    rng = np.random.default_rng(0)
    sfreq, n_times = 4.0, 1400
    names = [f"S{i}_D{i} {kind}" for i in range(1, 6) for kind in ("hbo", "hbr")]
    info = mne.create_info(names, sfreq, ["hbo", "hbr"] * 5)
    middles = [(-55, 20, 115), (-40, -30, 120), (40, -30, 120), (55, 20, 115)]
    middles.append((-30, 60, 120))
    for index, channel in enumerate(info["chs"]):
        middle = np.array(middles[index // 2]) / 1e3
        half = np.array([0, 0.015 if index < 8 else 0.004, 0])
        channel["loc"][:9] = np.r_[middle, middle - half, middle + half]
        channel["coord_frame"] = mne.io.constants.FIFF.FIFFV_COORD_HEAD

    blocks = np.c_[np.arange(15, 300, 55), np.full(6, 15)]
    delays = np.array([0, 5, 10, 15])
    shapes = delayed_responses(
        blocks, n_times, sfreq, delays, np.array([6]), "gaussian"
    )
    noise = lfilter([1], [1, -0.9], rng.standard_normal((11, n_times)))
    data = 0.1 * noise[:10] + 0.2 * noise[10]
    data[:8] += np.kron(shapes[:, 0], [[1], [-0.4]])
    raw = mne.io.RawArray(1e-6 * data, info, verbose="error")
    return raw.set_annotations(mne.Annotations(*blocks.T, "stimulation")), {}
