"""Pieces that the results' figures share."""

from collections.abc import Sequence

import matplotlib.pyplot as plt
import mne
import numpy as np
from matplotlib import ticker
from matplotlib.axes import Axes
from matplotlib.cm import ScalarMappable
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from numpy.typing import NDArray

from mne_fusion import toolkit

RED, BLUE = "#b2182b", "#2166ac"
_MOST_ROWS = 8


def plain(text: str) -> str:
    """Keep matplotlib from reading a user's name as mathematics."""
    return text.replace("$", r"\$")


def shown_regions(
    names: list[str], chosen: str | Sequence[str] | None, strength: NDArray
) -> list[int]:
    """Give the indices of the chosen regions, or else of the strongest few."""
    if chosen is None:
        return sorted(np.argsort(-strength, kind="stable")[:_MOST_ROWS].tolist())
    chosen = [chosen] if isinstance(chosen, str) else chosen
    for name in chosen:
        toolkit.check_choice("region", name, names)
    return [names.index(name) for name in chosen]


def spectra_and_maps(n_rows: int) -> tuple[Figure, NDArray]:
    """Lay out rows of one wide panel for a spectrum and two for scalp maps."""
    return plt.subplots(
        n_rows,
        3,
        figsize=(9, 0.5 + 2.1 * n_rows),
        width_ratios=(2.4, 1, 1),
        squeeze=False,
        layout="constrained",
    )


def frequency_axis(ax: Axes, freqs: NDArray, which: str = "x") -> None:
    """Label an axis in Hz, on a logarithmic scale if the frequencies span one."""
    ax.set(**{f"{which}label": "Frequency (Hz)"})
    if freqs[-1] >= 4 * freqs[0]:
        ax.set(**{f"{which}scale": "log"})
        axis = getattr(ax, f"{which}axis")
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 3, 5)))
        axis.set_major_formatter("{x:g}")
        axis.set_minor_formatter(ticker.NullFormatter())


def draw_topomap(
    ax: Axes, values: NDArray, info: mne.Info, limit: float, mask: NDArray | None = None
) -> ScalarMappable:
    """Draw a scalp map, or bars where the electrodes have too few positions."""
    colors = ScalarMappable(Normalize(-limit, limit), "RdBu_r")
    positions = np.array([channel["loc"][:3] for channel in info["chs"]])
    placed = np.flatnonzero(np.linalg.norm(positions, axis=1) > 0)
    if len(placed) < 4:
        ax.barh(np.arange(len(values)), values, color=colors.to_rgba(values))
        named = np.argsort(-np.abs(values))[: 8 if len(values) <= 8 else 1]
        ax.set_yticks(named, [plain(info.ch_names[i]) for i in named])
        ax.set_xlim(-limit, limit)
        return colors
    mne.viz.plot_topomap(
        values[placed],
        mne.pick_info(info, placed),
        axes=ax,
        cmap=colors.cmap,
        vlim=(-limit, limit),
        contours=0,
        mask=None if mask is None else mask[placed],
        mask_params=dict(markersize=4, markeredgewidth=0.6),
        show=False,
    )
    return colors
