"""Take the good channels and samples out of a recording."""

from collections.abc import Sequence
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

from mne_fusion import toolkit


def good_channels(info: mne.Info, picks: Any) -> list[str]:
    """Name the channels that ``picks`` selects, without the bad ones."""
    # MNE resolves picks only on data, so give it one sample.
    probe = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    names = [name for name in probe.pick(picks).ch_names if name not in info["bads"]]
    if not names:
        raise ValueError(f"All the channels in picks={picks!r} are in info['bads'].")
    return names


def bridged_data(raw: mne.io.BaseRaw, names: Sequence[str]) -> tuple[NDArray, NDArray]:
    """Give the channels' data, with a straight line in place of each ``BAD_`` span.

    Returns the data, shape (n_channels, n_times), and the mask of good samples.
    """
    good = toolkit.good_samples(raw)
    if not good.any():
        raise ValueError("BAD_ annotations cover the whole recording.")
    data = raw.get_data([raw.ch_names.index(name) for name in names])
    if not good.all():
        kept, lost = np.flatnonzero(good), np.flatnonzero(~good)
        for channel in data:
            channel[lost] = np.interp(lost, kept, channel[kept])
    toolkit.check_finite(data, names)
    return data, good


def projected_data(
    raw: mne.io.BaseRaw, names: Sequence[str]
) -> tuple[NDArray, NDArray]:
    """Do as :func:`bridged_data`, after projectors, and refuse flat channels."""
    if any(not projector["active"] for projector in raw.info["projs"]):
        raw = raw.copy().load_data(verbose="error")
        if raw.info["bads"]:  # a NaN would get through a weight of zero
            raw[raw.info["bads"]] = 0.0
        raw.apply_proj(verbose="error")
    data, good = bridged_data(raw, names)
    flat = [name for name, row in zip(names, data, strict=True) if not np.ptp(row)]
    if flat:
        raise ValueError(
            f"Flat channels have no log power: {', '.join(flat)}. Add them to "
            "info['bads'] or, for the reference electrode, set an average reference."
        )
    return data, good
