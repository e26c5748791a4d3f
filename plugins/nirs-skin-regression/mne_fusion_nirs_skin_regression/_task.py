"""The task term: what the regression must not take for skin."""

from collections.abc import Iterable, Mapping

import mne
import numpy as np
import pandas as pd
from nilearn.glm import first_level
from numpy.typing import NDArray
from scipy.interpolate import BSpline
from scipy.signal import fftconvolve

from mne_fusion import toolkit

EventId = str | Iterable[str] | None
Duration = float | Mapping[str, float] | None

_KERNELS = {
    "glover": [
        first_level.glover_hrf,
        first_level.glover_time_derivative,
        first_level.glover_dispersion_derivative,
    ],
    "spm": [
        first_level.spm_hrf,
        first_level.spm_time_derivative,
        first_level.spm_dispersion_derivative,
    ],
}
_CANONICAL = {
    name + terms: kernels[: count + 1]
    for name, kernels in _KERNELS.items()
    for count, terms in enumerate(["", " + derivative", " + derivative + dispersion"])
}
# In seconds: how long a response outlasts its cause, the longest response to an event
# of unknown duration, and the finest detail of a flexible response.
_RESPONSE, _LONGEST_RESPONSE, _KNOT_SPACING = 30.0, 60.0, 3.0


def read_blocks(
    raw: mne.io.BaseRaw, event_id: EventId, duration: Duration, hrf: str | None
) -> pd.DataFrame | None:
    """List the blocks to protect, with NaN for unknown durations; None if no task."""
    toolkit.check_choice("hrf", hrf, [*_CANONICAL, "flexible", None])
    asked = event_id is not None or duration is not None
    if hrf is None:
        if asked:
            raise ValueError(
                "hrf=None leaves the task out of the model, so event_id "
                f"({event_id!r}) and duration ({duration!r}) would have no effect. "
                "Leave them out, or choose an hrf."
            )
        return None
    labels = [label.lower() for label in raw.annotations.description]
    if event_id is None and all(x.startswith(("bad", "edge")) for x in labels):
        toolkit.warn(
            "The recording has no events, so the skin is removed without a task term, "
            "and a response shrinks if the skin follows the task. Add the events with "
            "raw.set_annotations or, for a recording at rest, pass hrf=None."
        )
        return None

    blocks = toolkit.find_blocks(raw, event_id, duration, need_duration=False)
    stated = (
        blocks["condition"].map(duration).notna()
        if isinstance(duration, Mapping)
        else np.full(len(blocks), duration is not None)
    )
    unknown = (blocks["duration"] <= 0) & ~stated
    flexible = blocks.loc[unknown | (hrf == "flexible"), "condition"].nunique()
    if flexible * _RESPONSE > raw.duration:
        raise ValueError(
            f"{raw.duration:.0f} s of data are too few to fit the response's shape "
            f"in {flexible} condition(s), as hrf='flexible' or events of zero duration "
            "require. Give duration= and a canonical hrf, or choose fewer conditions "
            "with event_id=."
        )
    if unknown.any() and hrf != "flexible":
        names = ", ".join(map(repr, blocks.loc[unknown, "condition"].unique()[:5]))
        toolkit.warn(
            f"Events named {names} have a duration of zero, so the shape of their "
            "response is fitted to the data. Say how long the task lasts with "
            "duration= (in seconds), or pass hrf='flexible' to silence this."
        )
    return blocks.assign(duration=blocks["duration"].mask(unknown))


def task_regressors(
    blocks: pd.DataFrame | None, hrf: str | None, n_times: int, sfreq: float
) -> NDArray:
    """Model each condition's response; the shape is (n_regressors, n_times)."""
    regressors = [np.empty((0, n_times))]
    if blocks is None:
        return regressors[0]
    for (_, unknown), group in blocks.groupby(["condition", blocks["duration"].isna()]):
        onsets = group["onset"].to_numpy()
        if unknown:
            # The task may last until the condition comes round again.
            gap = np.median(np.diff(onsets)) if len(onsets) > 1 else np.inf
            kernels = _splines(np.clip(gap, _RESPONSE, _LONGEST_RESPONSE), sfreq)
        elif hrf in _CANONICAL:
            # nilearn's curves lag by one step, so the steps must be fine.
            step = int(np.ceil(50 / sfreq))
            kernels = np.array([f(1 / sfreq, step)[::step] for f in _CANONICAL[hrf]])
        else:
            kernels = _splines(_RESPONSE, sfreq)
        lengths = np.maximum(group["duration"].fillna(0).to_numpy() * sfreq, 1)
        # A sample stands for the half step before it and the half step after.
        boxcar = _boxcar(onsets * sfreq + 0.5, lengths, n_times)
        regressors.append(fftconvolve(boxcar[None], kernels, axes=1)[:, :n_times])
    return np.vstack(regressors)


def can_check_shape(blocks: pd.DataFrame, hrf: str | None, seconds: float) -> bool:
    """Tell whether a shape was assumed, and the recording is long enough to test it."""
    assumed = hrf in _CANONICAL and blocks["duration"].notna().any()
    return assumed and 2 * _RESPONSE * blocks["condition"].nunique() < seconds


def _boxcar(starts: NDArray, lengths: NDArray, n_times: int) -> NDArray:
    """Return the share of each sample that blocks, given in samples, cover."""
    boxcar = np.zeros(n_times)
    for start, stop in zip(starts, starts + lengths, strict=True):
        samples = np.arange(max(int(start), 0), min(int(stop) + 1, n_times))
        boxcar[samples] += np.minimum(samples + 1, stop) - np.maximum(samples, start)
    return boxcar


def _splines(seconds: float, sfreq: float) -> NDArray:
    """Return cubic B-splines that span smooth responses, shape (n_splines, n_lags)."""
    knots = np.linspace(0, seconds, round(seconds / _KNOT_SPACING) + 1)
    lags = np.arange(int(seconds * sfreq)) / sfreq
    return BSpline.design_matrix(lags, np.pad(knots, 3, "edge"), 3).toarray().T
