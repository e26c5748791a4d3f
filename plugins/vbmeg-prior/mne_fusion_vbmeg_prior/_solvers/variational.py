"""Maximise VBMEG's free energy over the source variances. Plain arrays only.

The fixed-point rule creeps for hundreds of iterations while neighbouring sources
compete. Here it preconditions L-BFGS in ln ν, which mostly works on the few sources
that the data pulls on. A step is taken only if it raises the free energy.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .free_energy import State, Window

_MEMORY = 10
_LONGEST_STEP = 1.0  # in ln ν; longer ones leap between the optima of F
# A source is held between full passes if the data's terms in its update are less than
# this share of the prior's. Holding pays only if it spares most of them.
_WEAK_PULL = 0.2
_MOST_FREE = 0.4
_STEPS_BETWEEN_PASSES = 20


class Fit(NamedTuple):
    """The variances ν, the inverse of Σ, F per iteration, and whether F settled."""

    variance: NDArray
    precision: NDArray
    free_energy: NDArray
    converged: bool


def _quasi_newton(gradient: NDArray, scale: NDArray, history: deque) -> NDArray:
    """Apply L-BFGS's two loops, starting from the diagonal ``scale``."""
    direction, weights = gradient.copy(), []
    for step, turn, curvature in reversed(history):
        weights.append(step @ direction / curvature)
        direction -= weights[-1] * turn
    _, turn, curvature = history[-1]
    direction *= scale * max(1.0, curvature / (turn @ (scale * turn)))
    for (step, turn, curvature), weight in zip(history, reversed(weights), strict=True):
        direction += (weight - turn @ direction / curvature) * step
    return direction


def _climb(
    window: Window, state: State, max_iter: int, tol: float
) -> tuple[State, list[float], bool]:
    """Run L-BFGS. Return the last state, F after each step, and whether it settled."""
    history: deque = deque(maxlen=_MEMORY)
    energies: list[float] = []
    previous = None
    for _ in range(max_iter):
        numerator, denominator = window.rule(state)
        gradient = (numerator - denominator) / 2
        plain = np.log(numerator / denominator)
        if previous is not None:
            step, turn = state.log_ratio - previous[0], previous[1] - gradient
            if (curvature := step @ turn) > 0:
                history.append((step, turn, curvature))
        previous = (state.log_ratio, gradient)
        direction = plain
        if history:
            # The diagonal that turns the gradient into the fixed-point step.
            scale = 2 / np.sqrt(numerator * denominator)
            direction = _quasi_newton(gradient, scale, history)
            direction *= _LONGEST_STEP / max(np.abs(direction).max(), _LONGEST_STEP)
        if max(np.abs(plain).max(), np.abs(direction).max()) < tol:
            return state, energies, True
        trials = [(direction, 1), (direction, 1 / 3), (direction, 1 / 10)]
        for way, length in trials + [(plain, 4.0**-n) for n in range(4)]:
            trial = window.state(state.log_ratio + length * way, state)
            if trial.free_energy > state.free_energy:
                break
        else:
            # No step raises F by more than its rounding error.
            return state, energies, bool(gradient @ plain < 1e-3)
        if way is plain:
            history.clear()
        state = trial
        energies.append(state.free_energy)
    return state, energies, False


def _maximise(
    window: Window, state: State, max_iter: int, tol: float
) -> tuple[State, list[float], bool]:
    """Alternate one step of all sources with many of those that the data pulls on."""
    energies = [state.free_energy]
    while (left := max_iter + 1 - len(energies)) > 0:
        numerator, denominator = window.rule(state)
        plain = np.log(numerator / denominator)
        if np.abs(plain).max() < tol:
            return state, energies, True
        pull = np.maximum(numerator, denominator) / (2 * window.confidence) - 1
        free = pull > _WEAK_PULL
        trial = window.state(state.log_ratio + plain, state)
        rose = trial.free_energy > state.free_energy
        if free.mean() > _MOST_FREE or not (rose or free.any()):
            break
        if rose:
            state = trial
            energies.append(state.free_energy)
        # There is no use in settling further than the held sources are about to move.
        near_enough = max(tol / 2, np.abs(plain[~free]).max() / 10)
        steps = min(_STEPS_BETWEEN_PASSES, left - rose) if free.any() else 0
        part, more, _ = _climb(*window.restricted(state, free), steps, near_enough)
        if not (rose or more):
            break
        log_ratio = state.log_ratio.copy()
        log_ratio[free] = part.log_ratio
        state = part._replace(ratio=np.exp(log_ratio), log_ratio=log_ratio)
        energies += more
    state, more, converged = _climb(window, state, max_iter + 1 - len(energies), tol)
    return state, energies + more, converged


def fit_variances(
    lead_field: NDArray,
    prior_variance: NDArray,
    confidence: NDArray,
    noise_variance: float,
    scatters: Iterable[tuple[NDArray, int]],
    max_iter: int,
    tol: float,
) -> Iterator[Fit]:
    """Fit the variances in each window.

    ``lead_field`` is L, shape (rank, n_sources); ``prior_variance`` (ν₀) and
    ``confidence`` (γ) have one value per source; ``scatters`` gives each window's S and
    T. The fit ends when no variance would change by more than the fraction ``tol``.
    """
    scaled = lead_field * np.sqrt(prior_variance)
    strengths, axes = linalg.eigh(scaled @ scaled.T)
    variances = strengths.clip(0) + noise_variance
    # These axes do not depend on the order or reference of the channels.
    whitener = axes / np.sqrt(variances)
    exact = scaled.T @ whitener
    gains = (exact.astype(np.float32), exact)
    log_det = np.log(variances).sum()

    last = None
    for scatter, n_samples in scatters:
        for gain in gains:
            window = Window(
                gain, confidence, whitener.T @ scatter @ whitener, n_samples
            )
            try:
                if last is None or gain is exact:
                    start = window.state(np.zeros(len(gain)))
                else:
                    # Neighbouring windows shrink the same sources, but one that grew
                    # must earn that again, or it would outlast its activity.
                    grown = last.log_ratio.max() > 1
                    start = window.state(
                        last.log_ratio.clip(max=0), None if grown else last
                    )
                state, energies, converged = _maximise(window, start, max_iter, tol)
                break
            except linalg.LinAlgError:
                if gain is exact:
                    raise ValueError(
                        "The data exceeds its baseline by too many orders of magnitude "
                        "to be fitted. Check the baseline and the noise covariance."
                    ) from None
        last = state
        inverse_root = whitener @ state.axes
        yield Fit(
            prior_variance * state.ratio,
            inverse_root @ inverse_root.T,
            np.array(energies) - n_samples / 2 * log_det,
            converged,
        )
