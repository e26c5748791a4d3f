"""Maps of the channels, on the scalp or on a flat layout.

Each channel is a disc, so that nothing is shown where nothing was measured.
"""

from typing import NamedTuple

import matplotlib.pyplot as plt
import mne
import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.collections import PatchCollection
from matplotlib.colors import Normalize
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Circle, RegularPolygon
from numpy.typing import NDArray
from scipy.spatial import KDTree

from mne_fusion import toolkit

# The middle of an adult's head, in metres in the head frame.
_CENTRE = np.array([0.0, 0.015, 0.04])
_NAMES = {"hbo": "HbO", "hbr": "HbR"}


class Layout(NamedTuple):
    """Where to draw the channels. On the scalp, the head's outline has radius one."""

    points: NDArray
    radius: float
    view: str


def make_layout(info: mne.Info) -> Layout:
    """Place the channels as well as their positions allow."""
    try:
        x, y, z = (toolkit.optode_midpoints(info, np.arange(info["nchan"])) - _CENTRE).T
    except ValueError:
        points, view = _flatten(np.array([ch["loc"][:3] for ch in info["chs"]]))
    else:
        angle, polar = np.arctan2(y, x), np.arctan2(np.hypot(x, y), z) / (np.pi / 2)
        points, view = (polar * [np.cos(angle), np.sin(angle)]).T, "scalp"
    distinct = np.unique(points.round(4), axis=0)
    size = 2.0 if view == "scalp" else np.ptp(points, axis=0).max() or 1.0
    gap = np.median(KDTree(distinct).query(distinct, 2)[0][:, 1])
    return Layout(points, float(np.clip(0.47 * gap, size / 80, size / 18)), view)


def _flatten(points: NDArray) -> tuple[NDArray, str]:
    if not np.isfinite(points).all() or not points.any():
        row, column = np.divmod(np.arange(len(points)), np.ceil(np.sqrt(len(points))))
        return np.c_[column, -row], "no positions: channels in order, by rows"
    if np.ptp(points[:, 2]) < 1e-6:
        return points[:, :2], "flat layout"
    axes = np.sort(np.ptp(points, axis=0).argsort()[1:])
    across, up = ("xyz"[axis] for axis in axes)
    return points[:, axes], f"unknown frame: {across} across, {up} up"


def _make_panels(layout: Layout, n_rows: int, n_columns: int, width: float) -> tuple:
    low = layout.points.min(axis=0) - 2 * layout.radius
    high = layout.points.max(axis=0) + 2 * layout.radius
    if layout.view == "scalp":
        low, high = np.minimum(low, -1.05), np.maximum(high, [1.05, 1.15])
    height = width * np.clip((high - low)[1] / (high - low)[0], 0.5, 1.3)
    fig, axes = plt.subplots(
        n_rows,
        n_columns,
        figsize=(width * n_columns + 1.3, height * n_rows + 0.8),
        squeeze=False,
        layout="constrained",
    )
    for ax in axes.flat:
        ax.set(xlim=(low[0], high[0]), ylim=(low[1], high[1]), xticks=[], yticks=[])
        ax.set(aspect="equal", frame_on=layout.view != "scalp")
        ax.spines[:].set_color("0.8")
        if layout.view == "scalp":
            style = {"color": "0.4", "linewidth": 1, "zorder": 0}
            ax.add_patch(Circle((0, 0), 1, fill=False, **style))
            ax.plot([-0.11, 0, 0.11], [0.995, 1.12, 0.995], **style)
            for x, side in ((-0.9, "L"), (0.9, "R")):
                ax.text(x, 0.85, side, color="0.4", ha="center")
    return fig, axes


def _legend(
    fig: Figure, layout: Layout, entries: dict[str, tuple[str, str, str]]
) -> None:
    """Explain marks, each given as its shape, face colour and edge colour."""
    handles = [
        Line2D([], [], ls="", marker=shape, ms=8, mfc=face, mec=edge, label=label)
        for label, (shape, face, edge) in entries.items()
    ]
    if layout.view != "scalp":
        handles.append(Line2D([], [], ls="", label=f"({layout.view})"))
    fig.legend(
        handles=handles,
        loc="outside lower center",
        ncols=4,
        frameon=False,
        fontsize="small",
        handletextpad=0.1,
        columnspacing=0.8,
    )


def _plain(text: str) -> str:
    return text.replace("$", r"\$")


def plot_t_maps(
    maps: dict[str, NDArray], delays: NDArray, info: mne.Info, threshold: float
) -> Figure:
    """Draw a row for each condition's T values, shape (n_channels, n_delays)."""
    layout = make_layout(info)
    fig, axes = _make_panels(layout, len(maps), len(delays), 2.5)
    top = max(np.abs(list(maps.values())).max(), threshold)
    for row, (name, values) in zip(axes, maps.items(), strict=True):
        row[0].set_ylabel(_plain(name), fontsize="large")
        for ax, t in zip(row, values.T, strict=True):
            order = np.abs(t).argsort()
            over = np.abs(t[order]) > threshold
            discs = PatchCollection(
                [Circle(point, layout.radius) for point in layout.points[order]],
                array=t[order],
                cmap="RdBu_r",
                norm=Normalize(-top, top),
                edgecolors=np.where(over, "black", "0.75").tolist(),
                linewidths=np.where(over, 1.2, 0.4),
            )
            ax.add_collection(discs)
    for ax, delay in zip(axes[0], delays, strict=True):
        ax.set_title(f"Onset delay {delay:g} s")
    label = f"T ({_NAMES[info.get_channel_types()[0]]})"
    fig.colorbar(discs, ax=axes, label=label, shrink=0.8, aspect=15 * len(maps))
    _legend(fig, layout, {f"|T| > {threshold:g}": ("o", "white", "black")})
    return fig


def _draw_delays(
    ax: Axes, best: pd.DataFrame, layout: Layout, norm: Normalize, alpha: float
) -> PatchCollection:
    found = best["p"].to_numpy() < alpha
    quiet = [Circle(point, 0.6 * layout.radius) for point in layout.points[~found]]
    ax.add_collection(PatchCollection(quiet, facecolor="0.88", edgecolor="none"))
    shapes = [
        Circle(point, layout.radius)
        if t > 0
        else RegularPolygon(point, 3, radius=1.2 * layout.radius, orientation=np.pi)
        for point, t in zip(layout.points[found], best["t"][found], strict=True)
    ]
    delays = best["onset_delay"].to_numpy()[found]
    style = {"cmap": "viridis", "edgecolor": "black", "linewidth": 0.5}
    return ax.add_collection(PatchCollection(shapes, array=delays, norm=norm, **style))


def plot_delay_maps(
    best: pd.DataFrame, delays: NDArray, info: mne.Info, alpha: float
) -> Figure:
    """Draw a panel for each condition in a table of best delays."""
    layout = make_layout(info)
    groups = best.groupby("condition", sort=False)
    fig, axes = _make_panels(layout, 1, len(groups), 4.5 if len(groups) == 1 else 3.2)
    norm = Normalize(delays[0], max(delays[-1], delays[0] + 1))
    for ax, (name, rows) in zip(axes[0], groups, strict=True):
        shapes = _draw_delays(ax, rows, layout, norm, alpha)
        ax.set_title(_plain(name))
    kind = _NAMES[info.get_channel_types()[0]]
    fig.colorbar(shapes, ax=axes, label=f"{kind} onset delay (s)", shrink=0.8)
    entries = {
        "positive": ("o", "white", "black"),
        "negative": ("v", "white", "black"),
        f"p ≥ {alpha:g}": ("o", "0.88", "0.88"),
    }
    _legend(fig, layout, entries)
    return fig
