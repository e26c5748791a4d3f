"""Decide which short channels may clean which long ones."""

from collections.abc import Sequence
from typing import NamedTuple

import mne
import numpy as np
from numpy.typing import NDArray

from mne_fusion import toolkit

# Filtering leaves rounding error in a constant channel, so flatness is relative.
_FLAT = 1e-7


class Group(NamedTuple):
    """The usable channels of one wavelength or chromophore, as indices."""

    name: str
    long: NDArray
    short: NDArray


def group_channels(
    raw: mne.io.BaseRaw,
    good: NDArray,
    short_channels: Sequence[str] | None,
    max_distance: float,
) -> list[Group]:
    """Put like with like, and report the short channels that cannot be used."""
    info, names = raw.info, np.array(raw.ch_names)
    picks = toolkit.pick_nirs(info, ("hbo", "hbr", "fnirs_od"))
    is_short = toolkit.find_short_channels(info, short_channels, max_distance)
    is_bad = np.isin(names, info["bads"])
    rule = (
        f"max_distance={max_distance:g} m"
        if short_channels is None
        else f"short_channels={short_channels!r}"
    )
    if not is_short[picks].any():
        raise ValueError(
            f"There are no short channels with {rule}. Name the channels that see only "
            "the skin with short_channels=, or raise max_distance. Without any, the "
            "skin cannot be measured: leave this step out."
        )
    if (is_short | is_bad)[picks].all():
        raise ValueError(
            f"There is nothing to clean: with {rule}, every fNIRS channel is short or "
            "in info['bads']. Lower max_distance, or name fewer short_channels."
        )

    kinds = np.array([_kind(info, pick) for pick in picks])
    groups, skipped = [], []
    for kind in np.unique(kinds).tolist():
        alike = picks[kinds == kind]
        # Sorted by name, so that the channels' order never breaks a tie.
        alike = alike[np.argsort(names[alike])]
        long, short = alike[~(is_short | is_bad)[alike]], alike[is_short[alike]]
        if not len(long):
            continue
        toolkit.check_finite(raw.get_data(long)[:, good], names[long].tolist())
        faults = {
            pick: "marked bad" if is_bad[pick] else _fault(raw.get_data(pick)[0, good])
            for pick in short
        }
        reasons = [f"{names[pick]} ({why})" for pick, why in faults.items() if why]
        if len(reasons) == len(short):
            raise ValueError(
                f"No short channel is usable for {kind}: "
                f"{', '.join(reasons) or 'there is none'}. Name others with "
                "short_channels=, mark spans of NaN with BAD_ annotations "
                "(mne.preprocessing.annotate_nan), or leave this step out."
            )
        skipped += reasons
        groups.append(Group(kind, long, short[[not faults[pick] for pick in short]]))
    if skipped:
        toolkit.warn(f"These short channels were skipped: {', '.join(skipped)}.")
    return groups


def nearest_short(info: mne.Info, group: Group) -> NDArray:
    """Return, for each long channel, the index into ``group.short`` of the nearest."""
    picks = np.concatenate([group.long, group.short])
    optodes = np.array([info["chs"][p]["loc"][3:9] for p in picks]).reshape(-1, 2, 3)
    placed = np.linalg.norm(optodes[:, 0] - optodes[:, 1], axis=1) > 0
    if not placed.all():
        raise ValueError(
            f"{info['ch_names'][picks[placed.argmin()]]} has no optode positions, so "
            "the nearest short channel is unknown. Give positions with set_montage, "
            "or use method='skin-pca', which needs none."
        )
    long, short = np.split(optodes.mean(axis=1), [len(group.long)])
    return np.linalg.norm(long[:, None] - short, axis=2).argmin(axis=1)


def _kind(info: mne.Info, pick: int) -> str:
    """Name a channel's chromophore or wavelength."""
    kind = mne.channel_type(info, pick)
    if kind != "fnirs_od":
        return kind
    name, wavelength = info["ch_names"][pick], info["chs"][pick]["loc"][9]
    if wavelength > 0:
        return f"{wavelength:.0f} nm"
    if name.rpartition(" ")[2].isdigit():
        return f"{name.rpartition(' ')[2]} nm"
    raise ValueError(
        f"The wavelength of channel {name!r} is unknown. Name optical density "
        "channels as MNE does, such as 'S1_D1 760'."
    )


def _fault(signal: NDArray) -> str:
    """Say why a short channel is useless, if it is."""
    if not np.isfinite(signal).all():
        return "NaN or infinite"
    # No instrument resolves 1e-15, in moles per litre or in optical density.
    flat = np.ptp(signal) <= max(_FLAT * np.abs(signal).max(), 1e-15)
    return "flat" if flat else ""
