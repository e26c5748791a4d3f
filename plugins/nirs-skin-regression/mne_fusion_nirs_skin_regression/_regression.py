"""The skin model of Aihara et al. (2012), on plain arrays."""

import numpy as np
from numpy.typing import NDArray


def centre(signals: NDArray, good: NDArray, runs: list[slice]) -> None:
    """Subtract in place, from each run, the mean of its good samples.

    Centring both sides of a regression is the same as fitting a constant.

    Parameters
    ----------
    signals : array, shape (n_signals, n_times)
    good : array of bool, shape (n_times,)
    runs : list of slice
    """
    for run in runs:
        if good[run].any():
            signals[:, run] -= signals[:, run].mean(1, keepdims=True, where=good[run])


def bridge_gaps(signals: NDArray) -> None:
    """Draw straight lines, in place, across the samples that are not finite."""
    for signal in signals:
        gap = ~np.isfinite(signal)
        if gap.any():
            known = np.flatnonzero(~gap)
            signal[gap] = np.interp(np.flatnonzero(gap), known, signal[known])


def first_component(short: NDArray, good: NDArray) -> NDArray:
    """Return the first principal component of the z-scored short channels.

    Parameters
    ----------
    short : array, shape (n_short, n_times)
        Centred.
    good : array of bool, shape (n_times,)
        The samples that set the scales and the loadings.

    Returns
    -------
    skin : array, shape (n_times,)
        Its sign and scale are arbitrary; the regression absorbs both.
    """
    fitted = short[:, good]
    products = fitted @ fitted.T
    scales = np.sqrt(np.diag(products))
    loadings = np.linalg.eigh(products / np.outer(scales, scales))[1][:, -1]
    return (loadings / scales) @ short


def span(task: NDArray) -> NDArray:
    """Return orthonormal rows that span the regressors, which may be redundant.

    Parameters
    ----------
    task : array, shape (n_regressors, n_samples)

    Returns
    -------
    basis : array, shape (rank, n_samples)
    """
    power, directions = np.linalg.eigh(task @ task.T)
    kept = power > 1e-10 * power.max(initial=0)
    return (directions[:, kept] / np.sqrt(power[kept])).T @ task


def skin_filters(skin: NDArray, basis: NDArray) -> tuple[NDArray, NDArray]:
    """Solve ``long = weight * skin + task + constant`` for the weight alone.

    By the Frisch-Waugh-Lovell theorem, the least-squares weight depends only on the
    part of the skin signal that the task term cannot explain. So a response within the
    task term has no effect on it, however closely the skin follows the task.

    Parameters
    ----------
    skin : array, shape (n_skin, n_samples)
        Centred skin signals, each for a regression of its own.
    basis : array, shape (rank, n_samples)
        The centred task term, from :func:`span`.

    Returns
    -------
    filters : array, shape (n_skin, n_samples)
        ``long @ filters[i]`` is the weight of skin signal ``i``.
    free : array, shape (n_skin,)
        The share of each skin signal's variance that lies outside the task term.
    """
    residual = skin - (skin @ basis.T) @ basis
    power = np.sum(residual**2, axis=1)
    filters = residual / np.where(power > 0, power, np.inf)[:, None]
    return filters, power / np.sum(skin**2, axis=1)
