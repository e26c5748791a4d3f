"""Block averages and their peaks."""

import mne
import numpy as np
import pandas as pd

from mne_fusion import toolkit

from ._recordings import Recording


def average_blocks(
    recordings: list[Recording],
    info: mne.Info,
    condition: str,
    interval: tuple[float, float],
    baseline: tuple[float | None, float | None] | None,
) -> mne.Evoked | None:
    """Average a condition's blocks that have good data all through the interval."""
    first, last = np.round(np.multiply(interval, info["sfreq"]))
    times = np.arange(first, last + 1) / info["sfreq"]
    rest = None if baseline is None else toolkit.time_mask(times, baseline)
    total, count = np.zeros((info["nchan"], len(times))), 0
    for part in recordings:
        for onset in part.blocks.loc[part.blocks["condition"] == condition, "onset"]:
            sfreq = part.info["sfreq"]
            at = round(onset * sfreq) + np.round(times * sfreq).astype(int)
            if at[0] >= 0 and at[-1] < len(part.good) and part.good[at].all():
                total += part.data[:, at]
                count += 1
    if not count:
        return None
    evoked = mne.EvokedArray(total / count, info, times[0], condition, count)
    if rest is not None:
        evoked.apply_baseline(tuple(times[rest][[0, -1]]), verbose="error")
    return evoked


def find_peaks(evoked: mne.Evoked, tmin: float, tmax: float | None) -> pd.DataFrame:
    """Find each channel's highest HbO or lowest HbR."""
    inside = toolkit.time_mask(evoked.times, (tmin, tmax), "(tmin, tmax)")
    data = evoked.data[:, inside]
    signs = np.where(np.array(evoked.get_channel_types()) == "hbr", -1, 1)
    at = (signs[:, None] * data).argmax(axis=1)
    return pd.DataFrame(
        {
            "condition": evoked.comment,
            "ch_name": evoked.ch_names,
            "amplitude": data[np.arange(len(data)), at],
            "latency": evoked.times[inside][at],
            "n_blocks": evoked.nave,
        }
    )
