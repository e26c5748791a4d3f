"""The regressions, on centred arrays with one row per scan."""

import numpy as np
from numpy.typing import NDArray


def variance_inflation(bold: NDArray) -> NDArray:
    """Give each region's 1 / (1 - R²) on the others (the paper's Eq. 4).

    ``bold`` has shape (n_scans, n_regions). A region that is a sum of others gets a
    very large factor rather than an error.
    """
    unit = bold / np.linalg.norm(bold, axis=0)
    values, vectors = np.linalg.eigh(unit.T @ unit)
    return (vectors**2 / values.clip(1e-15)).sum(axis=1)


def joint_coefficients(bold: NDArray, power: NDArray, ridge: float = 0.0) -> NDArray:
    """Regress each column of ``power`` on all regions at once (the paper's Eq. 3).

    ``ridge`` is added to the diagonal of the regions' covariance, which is 1 for
    z-scores. Returns an array of shape (n_regions, n_columns).
    """
    gram = bold.T @ bold + ridge * len(bold) * np.eye(bold.shape[1])
    return np.linalg.solve(gram, bold.T @ power)


def conventional_coefficients(bold: NDArray, power: NDArray) -> NDArray:
    """Regress each region on each column of ``power`` alone (the paper's Fig. 1A).

    Returns an array of shape (n_regions, n_columns).
    """
    return bold.T @ power / (power**2).sum(axis=0)
