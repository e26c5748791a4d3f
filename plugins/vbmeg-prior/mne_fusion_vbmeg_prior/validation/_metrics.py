"""The paper's six metrics."""

import mne
import numpy as np
from numpy.typing import NDArray

from ._simulation import Simulation

_THRESHOLDS = 1.2 ** np.arange(-200, 0)
_CLOSE = 0.05
_GAIN_RADIUS = 0.006


def _auc(active: NDArray, inactive: NDArray) -> float:
    """Return the area under the ROC curve of two sets of levels.

    The paper averages over random draws of as many inactive sources as there are active
    ones (appendix B). This is the exact mean of those draws.
    """
    if not len(inactive):
        return np.nan
    inactive = np.sort(inactive)
    below = np.searchsorted(inactive, active) + np.searchsorted(
        inactive, active, "right"
    )
    return float(below.mean() / (2 * len(inactive)))


def _correlation(cross: float, sums: tuple, squares: tuple, n: int) -> float:
    spread = np.prod([q - s**2 / n for s, q in zip(sums, squares, strict=True)])
    return (cross - sums[0] * sums[1] / n) / np.sqrt(spread) if spread > 0 else 0.0


def _whole(stc: mne.SourceEstimate, simulation: Simulation) -> NDArray:
    """Return the currents from 0 to 0.4 s at every source, silent ones too."""
    cortex, first = simulation.cortex, round(-stc.tmin / stc.tstep)
    data = stc.data[:, first : first + 401]
    known = all(
        np.isin(*pair).all() for pair in zip(stc.vertices, cortex.vertices, strict=True)
    )
    if (
        first < 0
        or data.shape[1:] != (401,)
        or abs(stc.sfreq - 1000) > 0.01
        or not known
    ):
        raise ValueError(
            "The estimate must be signed currents on the simulation's source space, at "
            f"1 kHz from 0 to 0.4 s; got {stc}."
        )
    if len(data) == len(cortex):
        return data
    left, right = map(np.searchsorted, cortex.vertices, stc.vertices)
    whole = np.zeros((len(cortex), 401))
    whole[np.concatenate([left, right + len(cortex.vertices[0])])] = data
    return whole


def score(
    stc: mne.SourceEstimate, simulation: Simulation, *, radius: float = 0.006
) -> dict[str, float]:
    """Compare an estimate with the truth.

    Parameters
    ----------
    stc : mne.SourceEstimate
        Currents in A·m, covering 0 to 0.4 s.
    simulation : Simulation
        The simulation that they were estimated from.
    radius : float
        Sources within this many metres of a true one count as active for the AUC.

    Returns
    -------
    scores : dict
        ``r_spatiotemporal``, ``r_spatial`` and ``rmse`` (A·m); and for each source,
        ending in ``_s1`` and ``_s2``: ``auc``, ``gain`` and ``error`` (metres). The
        error is the distance to the largest mean current at 195-205 ms among the
        sources nearer to that source than to the other; it is NaN if all are silent.
    """
    currents, positions = _whole(stc, simulation), simulation.cortex.positions
    patterns, waveforms = simulation.patterns, simulation.waveforms[:, -401:]
    peak = currents[:, 195:206].mean(axis=1)
    true_peak = patterns @ waveforms[:, 195:206].mean(axis=1)

    # The true currents have rank two, so their whole array is never formed.
    cross = np.sum(patterns.T @ currents * waveforms)
    sums = (patterns.sum(axis=0) @ waveforms.sum(axis=1), currents.sum())
    squares = (
        np.sum(patterns.T @ patterns * (waveforms @ waveforms.T)),
        np.einsum("ij,ij", currents, currents),
    )
    scores = {
        "r_spatiotemporal": _correlation(cross, sums, squares, currents.size),
        "r_spatial": np.corrcoef(peak, true_peak)[0, 1] if peak.any() else 0.0,
        "rmse": np.sqrt(max(sum(squares) - 2 * cross, 0) / currents.size),
    }
    size = np.abs(peak)
    level = np.searchsorted(_THRESHOLDS, (size / (size.max() or 1)) ** 2, "right")
    distances = np.linalg.norm(positions - positions[simulation.sources, None], axis=2)
    inactive = distances.min(axis=0) > radius
    for name, own, other in zip(("s1", "s2"), distances, distances[::-1], strict=True):
        areas = [
            _auc(level[own <= radius], level[inactive & region])
            for region in (own <= _CLOSE, own > _CLOSE)
        ]
        found = np.argmax(size * (own <= other))
        around = np.linalg.norm(positions - positions[found], axis=1) <= _GAIN_RADIUS
        seen = size[own <= other].any()
        scores[f"auc_{name}"] = np.nanmean(areas)
        scores[f"error_{name}"] = own[found] if seen else np.nan
        truth = np.abs(true_peak[own <= _GAIN_RADIUS]).sum()
        scores[f"gain_{name}"] = seen * size[around].sum() / truth
    return {name: float(value) for name, value in scores.items()}
