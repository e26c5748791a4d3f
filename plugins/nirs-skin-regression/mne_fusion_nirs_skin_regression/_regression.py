"""The skin model of Aihara et al. (2012), on plain arrays."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# A variance inflation factor beyond which an estimate is not trusted.
MOST_INFLATION = 10
# An instrument that correlates with the skin by 0.5 doubles a weight's standard error.
# It is phased in below that, so that similar fits get similar weights.
_INSTRUMENT_CORRELATIONS = (0.25, 0.5)


def centre(signals: NDArray, good: NDArray, runs: list[slice]) -> NDArray:
    """Subtract in place, from each run, the mean of its good samples.

    Centring both sides of a regression is the same as fitting a constant.

    Parameters
    ----------
    signals : array, shape (n_signals, n_times)
        What to centre.
    good : array of bool, shape (n_times,)
        The samples that count.
    runs : list of slice
        The stretches that have a constant of their own.

    Returns
    -------
    means : array, shape (n_signals, n_runs)
        What was subtracted.
    """
    means = np.zeros((len(signals), len(runs)))
    for index, run in enumerate(runs):
        if good[run].any():
            means[:, index] = signals[:, run].mean(axis=1, where=good[run])
            signals[:, run] -= means[:, [index]]
    return means


def bridge_gaps(signals: NDArray) -> None:
    """Draw straight lines, in place, across the samples that are not finite."""
    for signal in signals:
        gap = ~np.isfinite(signal)
        if gap.any():
            known = np.flatnonzero(~gap)
            signal[gap] = np.interp(np.flatnonzero(gap), known, signal[known])


def first_loadings(short: NDArray, good: NDArray) -> NDArray:
    """Weigh the short channels to give the first component of their z-scores.

    Parameters
    ----------
    short : array, shape (n_short, n_times)
        Centred.
    good : array of bool, shape (n_times,)
        The samples that set the scales and the loadings.

    Returns
    -------
    loadings : array, shape (n_short,)
        Their sign and scale are arbitrary; the regression absorbs both.
    """
    fitted = short[:, good]
    products = fitted @ fitted.T
    scales = np.sqrt(np.diag(products))
    loadings = np.linalg.eigh(products / np.outer(scales, scales))[1][:, -1]
    return loadings / scales


def task_basis(
    task: NDArray, good: NDArray, runs: list[slice]
) -> tuple[NDArray, NDArray]:
    """Centre the task's regressors, which may be redundant, and orthonormalise them.

    Parameters
    ----------
    task : array, shape (n_regressors, n_times)
        Zero at rest. It is overwritten.
    good, runs : array, list
        As for :func:`centre`.

    Returns
    -------
    basis : array, shape (rank, n_good)
        Orthonormal rows.
    rest : array, shape (rank, n_runs)
        The rows' values at rest. Where the regressors leave too little rest to tell
        them from a constant, the mean stands in for it, and this is zero.
    """
    means = centre(task, good, runs)
    task = task.compress(good, axis=1)
    power, directions = np.linalg.eigh(task @ task.T)
    kept = power > 1e-10 * power.max(initial=0)
    whitener = (directions[:, kept] / np.sqrt(power[kept])).T
    rest = -whitener @ means
    inflation = 1 + good.sum() * _power(rest.T)
    return whitener @ task, rest * (inflation <= MOST_INFLATION)


class Fit(NamedTuple):
    """A skin regression, with one row per long channel."""

    weights: NDArray
    #: The share of the channel's skin signal that lies outside the task term.
    free: NDArray
    #: The channel's skin signal, and its fitted response, in the task's basis.
    locked_skin: NDArray
    response: NDArray
    #: The residual sum of squares.
    residual: NDArray


def fit_skin(
    long: NDArray, skin: NDArray, instruments: NDArray, choice: NDArray, basis: NDArray
) -> Fit:
    """Solve ``long = weight * skin + task``, channel by channel.

    By the Frisch-Waugh-Lovell theorem, the weight depends only on the part of the skin
    signal that the task term cannot explain. So a response within the task term has no
    effect on it, however closely the skin follows the task.

    Noise in a skin signal shrinks its least-squares weight. An instrument, which sees
    the same skin with other noise, gives ``cov(long, instrument) / cov(skin,
    instrument)``, which does not shrink. Least squares stays where the two share
    little, and is what a signal gets as its own instrument.

    Parameters
    ----------
    long : array, shape (n_long, n_good)
        The long channels, centred.
    skin, instruments : array, shape (n_skin, n_good)
        The skin signals and an instrument for each, centred.
    choice : array of int, shape (n_long,)
        Which skin signal each long channel is fitted with.
    basis : array, shape (rank, n_good)
        The centred task term, from :func:`task_basis`.

    Returns
    -------
    fit : Fit
        A weight is zero where the task term explains all of the skin signal.
    """
    locked = skin @ basis.T
    unlocked = skin - locked @ basis
    instruments = instruments - instruments @ basis.T @ basis
    power, own = _power(unlocked)[choice], (np.arange(len(long)), choice)
    products = (long @ unlocked.T)[own]
    plain = _ratio(products, power)
    shared = np.einsum("ij,ij->i", unlocked, instruments)[choice]
    correlation = _ratio(np.abs(shared), np.sqrt(power * _power(instruments)[choice]))
    trust = np.interp(correlation, _INSTRUMENT_CORRELATIONS, (0, 1))
    weights = plain + trust * (_ratio((long @ instruments.T)[own], shared) - plain)
    # Outside these bounds, cleaning would add more variance than it removes.
    weights = weights.clip(np.minimum(2 * plain, 0), np.maximum(2 * plain, 0))
    removed = weights * (2 * products - weights * power)
    locked_long = long @ basis.T
    return Fit(
        weights=weights,
        free=power / _power(skin)[choice],
        locked_skin=locked[choice],
        response=locked_long - weights[:, None] * locked[choice],
        residual=_power(long) - _power(locked_long) - removed,
    )


def response_change(weights: NDArray, flexible: Fit) -> float:
    """Measure how far other skin weights move the responses of a flexible fit.

    Parameters
    ----------
    weights : array, shape (n_long,)
        From a fit that assumed the response's shape.
    flexible : Fit
        A fit that did not.

    Returns
    -------
    change : float
        The root mean square change over that of the responses. Each channel counts in
        units of its own noise, so that a poorly coupled one does not decide.
    """
    change = (weights - flexible.weights) ** 2 * _power(flexible.locked_skin)
    response = _power(flexible.response)
    # Without noise, the residual is rounding error of either sign.
    floor = 1e-6 * (response + flexible.weights**2 * _power(flexible.locked_skin))
    noise = np.maximum(flexible.residual, floor)
    live = noise > 0
    size = np.sum(np.maximum(response, floor)[live] / noise[live])
    return float(np.sqrt(np.sum(change[live] / noise[live]) / size)) if size else 0.0


def _ratio(top: NDArray, bottom: NDArray) -> NDArray:
    return top / np.where(bottom != 0, bottom, np.inf)


def _power(rows: NDArray) -> NDArray:
    return np.einsum("ij,ij->i", rows, rows)
