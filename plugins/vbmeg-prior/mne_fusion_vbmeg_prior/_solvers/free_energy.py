"""VBMEG's free energy and its fixed-point rule. Plain arrays only.

    Σ = L diag(ν) Lᵀ + σ² I
    F = −(T/2) ln|Σ| − ½ tr(Σ⁻¹ S) + Σᵢ γᵢ (ln(ν₀ᵢ/νᵢ) − ν₀ᵢ/νᵢ + 1)
    ν ← (2γν₀ + P) / (2γ + Tνq),    q = lᵀΣ⁻¹l,    P = ν² lᵀΣ⁻¹SΣ⁻¹l

Sensors are whitened by the prior's Σ and sources scaled by ν₀, so the two large
products are safe in single precision. Diagonalising Σ and S together gives q and P
from one.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

_BLOCK = 2**14  # values of the lead field that stay in the processor's cache
_SINGLE_PRECISION_CONDITION = 2e3


class State(NamedTuple):
    """The variances, with what follows from them."""

    ratio: NDArray  # ν / ν₀
    log_ratio: NDArray
    covariance: NDArray  # Σ, whitened
    axes: NDArray  # V, with VᵀΣV = I and VᵀSV = diag(power)
    power: NDArray
    free_energy: float


class Window:
    """One window's free energy and its fixed-point rule."""

    def __init__(
        self,
        gain: NDArray,
        confidence: NDArray,
        scatter: NDArray,
        n_samples: int,
        offset: float = 0.0,
    ) -> None:
        self.gain, self.confidence = gain, confidence
        self.scatter, self.n_samples, self.offset = scatter, n_samples, offset
        rows = max(_BLOCK // gain.shape[1], 240)
        self.blocks = [slice(i, i + rows) for i in range(0, len(gain), rows)]

    def state(self, log_ratio: NDArray, near: State | None = None) -> State:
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
        # The mean eigenvalue over about the smallest: how far rounding is amplified.
        condition = np.sum(factor**2) * np.sum(whitener**2) / len(factor)
        if self.gain.dtype == np.float32 and condition > _SINGLE_PRECISION_CONDITION:
            raise linalg.LinAlgError("Σ is too ill-conditioned for single precision")
        power, axes = np.linalg.eigh(whitener @ self.scatter @ whitener.T)
        free_energy = (
            -self.n_samples * np.log(np.diag(factor)).sum()
            - power.sum() / 2
            + self.offset
            + self.confidence @ (1 - log_ratio - 1 / ratio)
        )
        return State(
            ratio, log_ratio, covariance, whitener.T @ axes, power, free_energy
        )

    def rule(self, state: State) -> tuple[NDArray, NDArray]:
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

    def restricted(self, state: State, free: NDArray) -> tuple["Window", State]:
        """Return the same problem and state, with all but the ``free`` sources held."""
        held = (self.confidence * ~free) @ (1 - state.log_ratio - 1 / state.ratio)
        part = Window(
            self.gain[free], self.confidence[free], self.scatter, self.n_samples, held
        )
        return part, state._replace(
            ratio=state.ratio[free], log_ratio=state.log_ratio[free]
        )
