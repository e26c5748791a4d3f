"""Maximise VBMEG's free energy over the source variances. Plain arrays only.

    Σ = L diag(ν) Lᵀ + σ² I
    F = −(T/2) ln|Σ| − ½ tr(Σ⁻¹ S) + Σᵢ γᵢ (ln(ν₀ᵢ/νᵢ) − ν₀ᵢ/νᵢ + 1)

The fixed-point rule ν ← (2γν₀ + P) / (2γ + Tνq) creeps for hundreds of iterations while
neighbouring sources compete. Here it preconditions L-BFGS in ln ν, and a step is taken
only if it raises F. Sensors are whitened by the prior's Σ and sources scaled by ν₀, so
the two large products per iteration are safe in single precision.
"""

from collections import deque
from collections.abc import Iterable, Iterator
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

_MEMORY = 10
_LONGEST_STEP = 1.0  # in ln ν; longer ones leap between the optima of F
_BLOCK = 2**16  # values of the lead field that stay in the processor's cache
_SINGLE_PRECISION_CONDITION = 3e4


class Fit(NamedTuple):
    """The variances ν, the inverse of Σ, F per iteration, and whether F settled."""

    variance: NDArray
    precision: NDArray
    free_energy: NDArray
    converged: bool


class _State(NamedTuple):
    ratio: NDArray  # ν / ν₀
    log_ratio: NDArray
    covariance: NDArray  # Σ, whitened
    axes: NDArray  # V, with VᵀΣV = I and VᵀSV = diag(power)
    power: NDArray
    free_energy: float


class _Window:
    """One window's free energy and its fixed-point rule."""

    def __init__(
        self, gain: NDArray, confidence: NDArray, scatter: NDArray, n_samples: int
    ) -> None:
        self.gain, self.confidence = gain, confidence
        self.scatter, self.n_samples = scatter, n_samples
        rows = max(_BLOCK // gain.shape[1], 512)
        self.blocks = [slice(i, i + rows) for i in range(0, len(gain), rows)]

    def state(self, log_ratio: NDArray, near: _State | None = None) -> _State:
        """Evaluate F. Only the change of Σ is computed, so rounding shrinks with it."""
        ratio = np.exp(log_ratio)
        change = (ratio - (near.ratio if near else 1)).astype(self.gain.dtype)
        covariance = near.covariance.copy() if near else np.eye(self.gain.shape[1])
        for rows in self.blocks:
            if change[rows].any():
                covariance += (self.gain[rows] * change[rows, None]).T @ self.gain[rows]
        covariance = (covariance + covariance.T) / 2
        factor = linalg.cholesky(covariance, lower=True, check_finite=False)
        whitener = linalg.lapack.dtrtri(factor, lower=True)[0]
        # An upper bound on the condition number, within a factor of the rank squared.
        condition = np.sum(factor**2) * np.sum(whitener**2) / len(factor)
        if self.gain.dtype == np.float32 and condition > _SINGLE_PRECISION_CONDITION:
            raise linalg.LinAlgError("Σ is too ill-conditioned for single precision")
        power, axes = np.linalg.eigh(whitener @ self.scatter @ whitener.T)
        free_energy = (
            -self.n_samples * np.log(np.diag(factor)).sum()
            - power.sum() / 2
            + self.confidence @ (1 - log_ratio - 1 / ratio)
        )
        return _State(
            ratio, log_ratio, covariance, whitener.T @ axes, power, free_energy
        )

    def rule(self, state: _State) -> tuple[NDArray, NDArray]:
        """Return the numerator and denominator of the factor that updates ν."""
        axes = state.axes.astype(self.gain.dtype)
        weights = np.array([np.ones(len(axes)), state.power.clip(0)], axes.dtype)
        forms = np.empty((2, len(self.gain)))
        for rows in self.blocks:
            rotated = self.gain[rows] @ axes
            forms[:, rows] = weights @ np.square(rotated, out=rotated).T
        q, p = forms * state.ratio
        twice = 2 * self.confidence
        return twice / state.ratio + p, twice + self.n_samples * q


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
    window: _Window, state: _State, max_iter: int, tol: float
) -> tuple[_State, list[float], bool]:
    history: deque = deque(maxlen=_MEMORY)
    energies, previous = [state.free_energy], None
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
            window = _Window(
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
                state, energies, converged = _climb(window, start, max_iter, tol)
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
