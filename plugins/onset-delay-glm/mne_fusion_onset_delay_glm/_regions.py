"""Groups of channels, and the paper's summaries of them."""

from collections.abc import Mapping, Sequence

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray

from mne_fusion import toolkit

Regions = Mapping[str, Sequence[str]]

_MIDLINE = 0.005


def pick_type(info: mne.Info, ch_type: str | None) -> NDArray:
    """Pick the channels of one type; by default HbO, if it was fitted."""
    types = info.get_channel_types()
    present = sorted(set(types))
    ch_type = present[0] if ch_type is None else ch_type
    toolkit.check_choice("ch_type", ch_type, present)
    return np.flatnonzero(np.array(types) == ch_type)


def pick_regions(
    info: mne.Info, regions: Regions | None, ch_type: str | None, omitted: Sequence[str]
) -> dict[str, NDArray]:
    """Give each region's channels of one type; by default those of each side.

    Regions may name the ``omitted`` channels, which were recorded but not fitted.
    """
    picks = pick_type(info, ch_type)
    if regions is None:
        try:
            x = toolkit.optode_midpoints(info, picks)[:, 0]
        except ValueError as error:
            raise ValueError(
                f"Left and right are unknown, so name the channels in regions. {error}"
            ) from None
        return {"left": picks[x < -_MIDLINE], "right": picks[x > _MIDLINE]}
    if not isinstance(regions, Mapping) or not regions:
        raise TypeError(
            f"regions must be a dict from names to lists of channels, got {regions!r}."
        )
    pairs = {name: name.rsplit(" ", 1)[0] for name in [*info["ch_names"], *omitted]}
    fitted = [pairs[info["ch_names"][pick]] for pick in picks]
    chosen = {}
    for region, names in regions.items():
        wanted = [
            pairs.get(n, n) for n in ([names] if isinstance(names, str) else names)
        ]
        for pair in wanted:
            toolkit.check_choice(
                f"channel in region {region!r}:", pair, dict.fromkeys(pairs.values())
            )
        chosen[region] = picks[np.isin(fitted, wanted)]
    return chosen


def count_channels(
    t: NDArray, groups: list[NDArray], sign: int, threshold: float
) -> dict[str, NDArray]:
    """Summarise T, shape (n_conditions, n_channels, ...), over groups of channels.

    Each summary is flattened from shape (n_conditions, n_groups, ...).
    """

    def total(values: NDArray) -> NDArray:
        return np.stack([values[:, picks].sum(axis=1) for picks in groups], 1).ravel()

    sizes = total(np.ones(t.shape, int))
    return {
        "n_significant": total(sign * t > threshold),
        "n_channels": sizes,
        "mean_t": total(t) / np.where(sizes, sizes, np.nan),
    }


def match_totals(counts: pd.DataFrame) -> pd.DataFrame:
    """Pair the mean T of a later onset with that of a slower rise of the same total."""
    onset, peak = counts["onset_delay"], counts["peak_delay"]
    counts = counts.assign(total_delay=(onset + peak).round(6))
    mean_t = counts.set_index(["condition", "region", "total_delay"])["mean_t"]
    ways = {
        "t_onset": mean_t[(peak == peak.min()).to_numpy()],
        "t_peak": mean_t[(onset == onset.min()).to_numpy()],
    }
    table = pd.concat(ways, axis=1, join="inner").reset_index()
    if table["total_delay"].nunique() < 2:
        raise ValueError(
            "No longer total delay was fitted both ways. Fit with matching steps, such "
            "as onset_delays=[0, 5, 10, 15] and peak_delays=[6, 11, 16, 21]."
        )
    return table
