"""Apply the skin model to a recording."""

import logging
from collections.abc import Callable, Sequence
from itertools import pairwise

import mne
import numpy as np
from numpy.typing import NDArray

from mne_fusion import toolkit

from ._channels import Group, group_channels, nearest_short
from ._regression import bridge_gaps, centre, first_component, skin_filters, span
from ._task import Duration, EventId, read_blocks, task_regressors

# From the centred short channels to the skin signals, and each long channel's choice.
SkinModel = Callable[[NDArray, NDArray, mne.Info, Group], tuple[NDArray, NDArray]]

_logger = logging.getLogger("mne")


def shared_skin(
    short: NDArray, good: NDArray, info: mne.Info, group: Group
) -> tuple[NDArray, NDArray]:
    """Give every long channel the first principal component."""
    return first_component(short, good)[None], np.zeros(len(group.long), int)


def nearest_skin(
    short: NDArray, good: NDArray, info: mne.Info, group: Group
) -> tuple[NDArray, NDArray]:
    """Give every long channel the nearest short one."""
    used, choice = np.unique(nearest_short(info, group), return_inverse=True)
    return short[used], choice


def clean(
    raw: mne.io.BaseRaw,
    skin_model: SkinModel,
    event_id: EventId,
    duration: Duration,
    hrf: str | None,
    short_channels: Sequence[str] | None,
    max_distance: float,
) -> mne.io.BaseRaw:
    """Return a copy without the skin signal in its long channels."""
    good, runs = toolkit.good_samples(raw), _find_runs(raw)
    if good.sum() < 3:
        raise ValueError(
            f"Only {good.sum()} samples lie outside BAD_ annotations, too few to fit "
            "the skin. Shorten the annotations, or give a longer recording."
        )
    out = raw.copy().load_data()
    groups = group_channels(out, good, short_channels, max_distance)
    blocks = read_blocks(raw, event_id, duration, hrf)
    task = task_regressors(blocks, hrf, raw.n_times, raw.info["sfreq"])
    centre(task, good, runs)
    basis = span(task[:, good])

    for group in groups:
        long, short = out.get_data(group.long), out.get_data(group.short)
        # NaN is left only in BAD_ spans, and must not spread to the long channels.
        bridge_gaps(short)
        centre(short, good, runs)
        centre(long, good, runs)
        skin, choice = skin_model(short, good, raw.info, group)
        filters, _ = skin_filters(skin[:, good], basis)
        for channel, index in zip(long, choice, strict=True):
            channel -= (channel[good] @ filters[index]) * skin[index]
        out[group.long] = long
    return out


def _find_runs(raw: mne.io.BaseRaw) -> list[slice]:
    """Split at the joins that ``mne.concatenate_raws`` marks."""
    joins = [
        round((span["onset"] - raw.first_time) * raw.info["sfreq"])
        for span in raw.annotations
        if span["description"].lower().startswith("edge")
    ]
    edges = np.unique(np.clip([0, *joins, raw.n_times], 0, raw.n_times))
    return [slice(start, stop) for start, stop in pairwise(edges)]
