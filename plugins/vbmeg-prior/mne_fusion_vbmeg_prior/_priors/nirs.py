"""A prior from fNIRS."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
from numpy.typing import NDArray

import mne_fusion as mf
from mne_fusion import toolkit

from .blocks import block_peaks, smooth
from .scaling import apply_threshold, scaled_prior


def _long_channels(
    info: mne.Info, short_channels: Sequence[str] | None, max_distance: float
) -> NDArray:
    picks = toolkit.pick_nirs(info, ["hbo"])
    short = toolkit.find_short_channels(info, short_channels, max_distance)
    good = [
        p for p in picks if not short[p] and info["ch_names"][p] not in info["bads"]
    ]
    if not good:
        raise ValueError(
            f"All {len(picks)} HbO channels are bad or short ({short[picks].sum()} "
            "short). Check info['bads'] and the length unit of the optode positions."
        )
    return np.array(good)


def _task_peaks(
    raw: mne.io.BaseRaw,
    picks: NDArray,
    event_id: str | Sequence[str] | None,
    duration: float | Mapping[str, float] | None,
    fwhm: float,
) -> NDArray:
    toolkit.check_number("fwhm", fwhm, at_least=0)
    chosen = toolkit.find_blocks(raw, event_id, duration)
    if event_id is None and chosen["condition"].nunique() > 1:
        raise ValueError(
            "The recording has several conditions: "
            f"{', '.join(sorted(set(chosen['condition'])))}. Choose with event_id."
        )
    everything = toolkit.find_blocks(raw, need_duration=False)
    blocks, tasks = (
        table[["onset", "duration"]].to_numpy().cumsum(axis=1)
        for table in (chosen, everything.query("duration > 0"))
    )
    names = [raw.ch_names[pick] for pick in picks]
    data, good, sfreq = (
        raw.get_data(picks),
        toolkit.good_samples(raw),
        raw.info["sfreq"],
    )
    toolkit.check_finite(data[:, good], names)
    flat = np.ptp(data[:, good], axis=1) == 0 if good.any() else []
    if np.any(flat):
        raise ValueError(
            f"These channels are flat: {', '.join(np.array(names)[flat])}. Add them to "
            "info['bads']."
        )
    data = smooth(data, good, fwhm * sfreq)
    peaks, used = block_peaks(data, sfreq, blocks, np.vstack([tasks, blocks]), good)
    if used < len(blocks) / 2:
        # Rest is often annotated too, and then nothing lies between the annotations.
        other_peaks, other_used = block_peaks(data, sfreq, blocks, blocks, good)
        if other_used > used:
            peaks, used = other_peaks, other_used
            toolkit.warn(
                "The annotations leave no rest between blocks, so the other conditions "
                "were taken as rest. If they are tasks, the prior shows a difference."
            )
    if not used:
        raise ValueError(
            f"None of the {len(blocks)} blocks is whole, free of BAD_ annotations and "
            "next to at least 2 s of rest, so there is no baseline. For a rapid "
            "design, give the prior an Evoked of GLM t-values instead."
        )
    if used < len(blocks):
        toolkit.warn(
            f"{len(blocks) - used} of {len(blocks)} fNIRS blocks were left out: they "
            "are cut off, overlap a BAD_ annotation or have no rest."
        )
    return peaks


@mf.recorded
def make_nirs_prior(
    haemo: mne.io.BaseRaw | mne.Evoked,
    forward: mne.Forward,
    *,
    event_id: str | Sequence[str] | None = None,
    duration: float | Mapping[str, float] | None = None,
    fwhm: float = 4.0,
    threshold: float = 0.0,
    radius: float = 0.02,
    min_channels: int = 1,
    short_channels: Sequence[str] | None = None,
    max_distance: float = 0.016,
    verbose: bool | str | int | None = None,
) -> mf.Prior:
    """Make a prior from the HbO response to a task.

    From a Raw, HbO is smoothed; each block loses the line through the rest before and
    after it, and is divided by the standard deviation there; and a channel's activity
    is the peak of its mean block. Remove the skin first, with ``skin-pca``.

    Parameters
    ----------
    haemo : mne.io.Raw | mne.Evoked
        Haemoglobin with 3-D optode positions in the forward's head frame. An Evoked
        with one time point gives each channel's activity directly, as a GLM's t-values
        do; of a longer one, the peak after time zero is taken.
    forward : mne.Forward
        The EEG's or MEG's forward model, with a surface source space.
    event_id : str | list of str | None
        The annotations that mark the task. Needed if there are several conditions.
    duration : float | dict | None
        The task's length in seconds, in place of the annotations'.
    fwhm : float
        The width of the Gaussian smoothing, in seconds.
    threshold : float
        Channels whose activity is no more than this count as silent.
    radius : float
        How far a channel reaches from its projection on the cortex, in metres. Sources
        that no channel reaches are outside the prior's coverage.
    min_channels : int
        The number of channels that must reach a source.
    short_channels : list of str | None
        The channels that see only skin and are left out. None finds them by distance.
    max_distance : float
        The longest source-detector distance of a short channel, in metres.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    prior : mne_fusion.Prior
        The prior.
    """
    picks = _long_channels(haemo.info, short_channels, max_distance)
    midpoints = toolkit.optode_midpoints(haemo.info, picks)
    if isinstance(haemo, mne.Evoked):
        if event_id is not None or duration is not None:
            raise ValueError("event_id and duration apply to a Raw, not to an Evoked.")
        values = haemo.data[picks][:, haemo.times >= min(0, haemo.times[-1])]
        toolkit.check_finite(values, [haemo.ch_names[pick] for pick in picks])
        peaks = values.max(axis=1)
    else:
        peaks = _task_peaks(haemo, picks, event_id, duration, fwhm)
    size = toolkit.interpolate_to_cortex(
        apply_threshold(peaks, threshold, "positive"),
        midpoints,
        forward,
        radius,
        min_channels,
    )
    return scaled_prior(forward, size, np.isfinite(size))
