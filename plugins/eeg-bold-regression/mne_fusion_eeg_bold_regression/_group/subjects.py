"""Gather the subjects' coefficients, or their reconstructed power, into arrays."""

from collections import Counter
from collections.abc import Mapping, Sequence
from typing import Any

import mne
import numpy as np
from mne.time_frequency import AverageTFR, EpochsTFR
from numpy.typing import NDArray

from mne_fusion import toolkit

from .._subject.reconstruction import FITTED_RUN
from .._subject.result import EEGBOLDRegression

FEWEST_SUBJECTS = 3


def stack_coefficients(fits: Sequence[EEGBOLDRegression]) -> tuple[NDArray, mne.Info]:
    """Match regions and channels by name, with NaN for a subject's missing channels.

    Returns an array of shape (n_subjects, n_regions, n_channels, n_freqs), and the
    channels, which are those that at least half of the subjects have.
    """
    first = fits[0]
    for number, fit in enumerate(fits, 1):
        _check_same("regions", sorted(fit.rois), sorted(first.rois), number)
        _check_same("model", [fit.model], [first.model], number)
        _check_same("frequencies", fit.freqs, first.freqs, number)
    _check_distinct([np.sort(fit.beta, axis=None) for fit in fits])

    counts = Counter(name for fit in fits for name in fit.info.ch_names)
    needed = max(FEWEST_SUBJECTS, len(fits) / 2)
    names = [name for name, count in counts.items() if count >= needed]
    if not names:
        raise ValueError("The subjects share no channels. Give them the same names.")
    if rare := [name for name in counts if name not in names]:
        toolkit.warn(
            f"Too few subjects have the channels {', '.join(rare)}, so they are left "
            "out. Interpolate bad channels before the fit to keep them."
        )
    beta = np.full((len(fits), len(first.rois), len(names), len(first.freqs)), np.nan)
    for own, fit in zip(beta, fits, strict=True):
        rows = [fit.rois.index(roi) for roi in first.rois]
        for i, name in enumerate(names):
            if name in fit.info.ch_names:
                own[:, i] = fit.beta[rows, fit.info.ch_names.index(name)]

    channels = {ch["ch_name"]: ch for fit in fits[::-1] for ch in fit.info["chs"]}
    info = mne.create_info(names, first.info["sfreq"], "eeg")
    for channel in info["chs"]:
        channel["loc"][:] = channels[channel["ch_name"]]["loc"]
    return beta, info


def region_pairs(contralateral: Any) -> list[tuple[str, str]]:
    """Give the pairs of regions: that opposite each of the two conditions."""
    if isinstance(contralateral, Mapping) and len(contralateral) == 2:
        one, other = (
            [names] if isinstance(names, str) else list(names)
            for names in contralateral.values()
        )
        if one and len(one) == len(other) and not set(one) & set(other):
            return list(zip(one, other, strict=True))
    raise ValueError(
        "contralateral must give each of two conditions its own region, or equally "
        "long lists of regions, as in {'left': 'right M1', 'right': 'left M1'}; got "
        f"{contralateral!r}."
    )


def stack_sides(
    subjects: Sequence[Any], conditions: list[str], pairs: list[tuple[str, str]]
) -> tuple[NDArray, NDArray, AverageTFR]:
    """Average each subject's contralateral power, and ipsilateral power.

    The two conditions weigh equally, so that a difference between the regions
    themselves cancels. Returns two arrays of shape (n_subjects, n_pairs, n_freqs,
    n_times), and an average that holds their times and frequencies.
    """
    contra, ipsi, averages = [], [], []
    left, right = zip(*pairs, strict=True)
    for number, subject in enumerate(subjects, 1):
        one, other = (_average(subject, name, number) for name in conditions)
        averages += [one, other]
        for average in (one, other):
            _check_same("frequencies", average.freqs, averages[0].freqs, number)
            _check_same("times", average.times, averages[0].times, number)
        contra.append((_regions(one, left) + _regions(other, right)) / 2)
        ipsi.append((_regions(one, right) + _regions(other, left)) / 2)
    _check_distinct(contra)
    if any(FITTED_RUN in (average.info["description"] or "") for average in averages):
        toolkit.warn(
            "The power was reconstructed from runs that the coefficients were fitted "
            "to. It then follows each region's BOLD, and the sides differ "
            "significantly even if the EEG is pure noise. Do not report these "
            "p-values: fit on some runs and reconstruct the others."
        )
    return np.array(contra), np.array(ipsi), averages[0]


def _average(subject: Any, condition: str, number: int) -> AverageTFR:
    absent = ValueError(
        f"Subject {number} has no epochs of the condition {condition!r}. The keys of "
        "contralateral must be conditions, and its values regions."
    )
    if isinstance(subject, EpochsTFR):
        condition = str(condition)  # MNE would take an event code for an epoch's index
    try:
        power = subject[condition] if isinstance(subject, EpochsTFR | Mapping) else None
    except KeyError:
        raise absent from None
    if isinstance(power, EpochsTFR):
        if not len(power):
            raise absent
        return power.average()
    if not isinstance(power, AverageTFR):
        raise TypeError(
            "With contralateral, each subject must be the EpochsTFR that "
            "reconstruct_epochs gives, or a dict from conditions to AverageTFR; "
            f"subject {number} is {type(subject).__name__}."
        )
    return power


def _regions(average: AverageTFR, names: Sequence[str]) -> NDArray:
    for name in names:
        toolkit.check_choice("region in contralateral", name, average.ch_names)
    data = average.data[[average.ch_names.index(name) for name in names]]
    if not np.isfinite(data).all():
        raise ValueError(
            f"The power of {list(names)} has NaN or infinite values. Use only "
            "mode='mean' as a baseline for reconstructed power."
        )
    return data


def _check_same(what: str, own: Any, first: Any, number: int) -> None:
    close = np.allclose if isinstance(own, np.ndarray) else np.array_equal
    if len(own) != len(first) or not close(own, first):
        shown = [np.array2string(np.array(x), threshold=8) for x in (own, first)]
        raise ValueError(
            f"Subject {number} has the {what} {shown[0]}, but subject 1 has "
            f"{shown[1]}. Analyse all subjects alike."
        )


def _check_distinct(subjects: list[NDArray]) -> None:
    seen: dict[bytes, int] = {}
    for number, values in enumerate(subjects, 1):
        if (twin := seen.setdefault(values.tobytes(), number)) != number:
            raise ValueError(
                f"Subjects {twin} and {number} have the same data. Give each once."
            )
