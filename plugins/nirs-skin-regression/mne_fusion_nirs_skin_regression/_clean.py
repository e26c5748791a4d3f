"""Apply the skin model to a recording."""

import logging
from collections.abc import Callable, Sequence
from itertools import pairwise

import mne
import numpy as np
from numpy.typing import NDArray

from mne_fusion import toolkit

from ._channels import Group, group_channels, nearest_short
from ._regression import (
    MOST_INFLATION,
    bridge_gaps,
    centre,
    first_loadings,
    fit_skin,
    response_change,
    task_basis,
)
from ._task import Duration, EventId, can_check_shape, read_blocks, task_regressors

# The skin signals, an instrument for each, and each long channel's choice among them.
Skin = tuple[NDArray, NDArray, NDArray]
SkinModel = Callable[[NDArray, NDArray, mne.Info, Group], Skin]

_logger = logging.getLogger("mne")
# The share of the skin's variance outside the task term that is only rounding error.
_NOTHING_FREE = 1e-6
# How far the responses may move, when their shape is freed, without a warning.
_MOST_CHANGE = 0.2


def shared_skin(short: NDArray, good: NDArray, info: mne.Info, group: Group) -> Skin:
    """Give every long channel the first principal component, for least squares."""
    component = first_loadings(short, good)[None] @ short
    return component, component, np.zeros(len(group.long), int)


def nearest_skin(short: NDArray, good: NDArray, info: mne.Info, group: Group) -> Skin:
    """Give every long channel the nearest short one, with the rest as instrument."""
    used, choice = np.unique(nearest_short(info, group), return_inverse=True)
    others = first_loadings(short, good) * (used[:, None] != np.arange(len(short)))
    return short[used], others @ short, choice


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
    grid = (raw.n_times, raw.info["sfreq"])
    task = task_regressors(blocks, hrf, *grid)
    flexible = None
    if blocks is not None and can_check_shape(blocks, hrf, raw.duration):
        wider = np.vstack([task, task_regressors(blocks, "flexible", *grid)])
        flexible, _ = task_basis(wider, good, runs)
    basis, rest = task_basis(task, good, runs)

    free, change = {}, {}
    for group in groups:
        long, short = out.get_data(group.long), out.get_data(group.short)
        # NaN is left only in BAD_ spans, and must not spread to the long channels.
        bridge_gaps(short)
        centre(short, good, runs)
        centre(long, good, runs)
        skin, instruments, choice = skin_model(short, good, raw.info, group)
        y, x, z = (rows.compress(good, 1) for rows in (long, skin, instruments))
        fit = fit_skin(y, x, z, choice, basis)
        free[group.name] = fit.free.min()
        if flexible is not None:
            change[group.name] = response_change(
                fit.weights, fit_skin(y, x, z, choice, flexible)
            )
        long -= fit.weights[:, None] * skin[choice]
        for run, level in zip(runs, (fit.response @ rest).T, strict=True):
            long[:, run] -= level[:, None]
        out[group.long] = long
        _logger.info(
            f"Removed the skin from {len(long)} long channels ({group.name}), with "
            f"{len(short)} short ones."
        )
    _check_separation(free, change, hrf)
    return out


def _check_separation(
    free: dict[str, float], change: dict[str, float], hrf: str | None
) -> None:
    """Speak up where the recording does not tell skin and response apart."""
    kind = min(free, key=free.__getitem__)
    if free[kind] < 1 / MOST_INFLATION:
        message = (
            f"The task term explains {1 - free[kind]:.1%} of the skin signal ({kind}), "
            "so skin and response can hardly be told apart. Keep more rest or a wider "
            "frequency band in the recording, or model less: fewer conditions in "
            "event_id, and a canonical hrf with a duration."
        )
        if free[kind] < _NOTHING_FREE:
            raise ValueError(message)
        toolkit.warn(message)
    elif max(change.values(), default=0) > _MOST_CHANGE:
        kind = max(change, key=change.__getitem__)
        toolkit.warn(
            f"The cleaned responses ({kind}) depend on the shape that hrf={hrf!r} "
            f"assumes: they differ by {change[kind]:.0%} from those with "
            "hrf='flexible'. Check that duration is the task's real length, and use "
            "hrf='flexible' if the response may be late or of another shape."
        )


def _find_runs(raw: mne.io.BaseRaw) -> list[slice]:
    """Split at the joins that ``mne.concatenate_raws`` marks."""
    joins = [
        round((span["onset"] - raw.first_time) * raw.info["sfreq"])
        for span in raw.annotations
        if span["description"].lower().startswith("edge")
    ]
    edges = np.unique(np.clip([0, *joins, raw.n_times], 0, raw.n_times))
    return [slice(start, stop) for start, stop in pairwise(edges)]
