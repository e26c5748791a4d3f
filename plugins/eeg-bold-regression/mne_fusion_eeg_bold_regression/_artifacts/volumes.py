"""Find from the gradient artefact itself where volumes, and a scan, begin and end."""

from itertools import pairwise

import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import uniform_filter1d

_JITTER = 0.1  # how far a trigger may be from its place, in repetition times
_LAGS = np.array([0, -1, 1, -2, 2])  # in order of preference
_MOST_STEPS = 10


def _guide(data: NDArray, triggers: NDArray) -> NDArray:
    """Give the slope of the channel with the strongest gradient artefact."""
    scan = slice(triggers[0], triggers[-1])
    strongest = np.argmax([np.abs(np.diff(row[scan])).mean() for row in data])
    return np.diff(data[strongest])


def split_scans(data: NDArray, triggers: NDArray, period: float) -> list[NDArray]:
    """Fill in the triggers that were lost, and split the rest where the scanner paused.

    Parameters
    ----------
    data : array, shape (n_channels, n_times)
        The recording, whose artefact tells a lost trigger from a pause.
    triggers : array of int, shape (n_triggers,)
        The triggers' samples.
    period : float
        The repetition time in samples.

    Returns
    -------
    scans : list of array of int
        One sample per volume for each unbroken scan.
    """
    guide = _guide(data, triggers)

    def loudness(onsets: NDArray) -> NDArray:
        volumes = onsets[:, None] + np.arange(int(period))
        return guide.take(volumes, mode="clip").std(axis=1)

    usual = np.median(loudness(triggers))
    scans = [[triggers[0]]]
    for last, trigger in pairwise(triggers):
        steps = (trigger - last) / period
        if steps < 1 - 2 * _JITTER:
            raise ValueError(
                f"Two triggers in tr_events are {steps:.2f} repetition times apart, "
                f"{trigger} samples into the recording. Remove the spurious one."
            )
        lost = np.linspace(last, trigger, round(steps) + 1)[1:-1].round().astype(int)
        in_step = abs(steps - round(steps)) <= 2 * _JITTER
        if in_step and (loudness(lost) > usual / 2).all():
            scans[-1] += [*lost, trigger]
        else:
            scans.append([trigger])
    return [np.array(scan) for scan in scans]


def align_volumes(data: NDArray, triggers: NDArray) -> NDArray:
    """Move jittered triggers to where the volumes' artefacts are most alike.

    Parameters
    ----------
    data : array, shape (n_channels, n_times)
        The recording.
    triggers : array of int, shape (n_volumes,)
        One sample per volume of an unbroken scan.

    Returns
    -------
    onsets : array of int, shape (n_volumes,)
        The aligned samples.
    """
    gaps = np.diff(triggers)
    if not np.ptp(gaps):
        return triggers
    guide = _guide(data, triggers)

    def cut(onsets: NDArray) -> NDArray:
        return guide.take(onsets[:, None] + np.arange(gaps.min()), mode="clip")

    # Slices repeat within a volume, so a wide search could lock on to the wrong one.
    # Start from the better of the triggers and a steady clock, and take small steps.
    index = np.arange(len(triggers))
    clock = np.round(np.polyval(np.polyfit(index, triggers, 1), index)).astype(int)
    onsets = max(triggers, clock, key=lambda start: cut(start).mean(axis=0).var())
    for _ in range(_MOST_STEPS):
        average = cut(onsets).mean(axis=0)
        misfit = [(cut(onsets + lag) - average).var(axis=1) for lag in _LAGS]
        lags = _LAGS[np.argmin(misfit, axis=0)]
        if not lags.any():
            break
        onsets = onsets + lags
    return onsets


def continue_volumes(onsets: NDArray, n_times: int) -> NDArray:
    """Add onsets at the scanner's pace until they enclose all of ``n_times``."""
    index = np.arange(len(onsets))
    clock = np.polyfit(index, onsets, 1)
    n_before = int(max(onsets[0], 0) / clock[0]) + 2
    n_after = int(max(n_times - onsets[-1], 0) / clock[0]) + 2
    before = np.polyval(clock, np.arange(-n_before, 0))
    after = np.polyval(clock, len(onsets) + np.arange(n_after))
    return np.round(np.concatenate([before, onsets, after])).astype(int)


def scan_extent(
    data: NDArray, artifact: NDArray, onsets: NDArray, good: NDArray
) -> slice:
    """Find the samples in which the scanner ran.

    Dummy volumes have no triggers, a trigger may be late, and a scan may be stopped
    in mid-volume. So the scan is taken to reach as far as subtracting the artefact
    lowers the data's power.

    Parameters
    ----------
    data, artifact : array, shape (n_channels, n_times)
        The recording, and the artefact as if the scanner had run throughout.
    onsets : array of int, shape (n_volumes,)
        The volumes that have triggers.
    good : array of bool, shape (n_times,)
        The samples that count.

    Returns
    -------
    extent : slice
        The samples of the scan.
    """
    benefit = np.zeros(data.shape[1])
    for channel, waveform in zip(data, artifact, strict=True):
        centred = channel - uniform_filter1d(channel, onsets[1] - onsets[0])
        benefit += waveform * (2 * centred - waveform)
    total = np.concatenate([[0], np.cumsum(benefit * good)])
    last = min(onsets[-1], len(benefit))
    return slice(int(total[: onsets[1]].argmin()), int(last + total[last:].argmax()))
