"""A one-way ANOVA in each cell of an array, without the trials that miss that cell."""

from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray
from scipy import stats

from mne_fusion import toolkit

from ._surrogates import max_corrected


def anova(
    groups: Sequence[NDArray],
    correction: str | None,
    n_permutations: int,
    rng: np.random.Generator,
) -> tuple[NDArray, NDArray, NDArray]:
    """Return F, p and corrected p, for groups of shape (n_trials, ...) with NaNs."""
    values = np.concatenate(groups).reshape(-1, groups[0][0].size)
    members = np.repeat(np.eye(len(groups)), [len(own) for own in groups], axis=1)
    visited = np.isfinite(values).astype(float)
    centred = np.nan_to_num(values - np.nanmean(values, axis=0))
    total = np.sum(centred**2, axis=0)
    df_between, df_within = len(groups) - 1, visited.sum(axis=0) - len(groups)

    def f_values(members: NDArray) -> NDArray:
        between = np.sum((members @ centred) ** 2 / (members @ visited).clip(1), axis=0)
        within = np.maximum(total - between, 1e-12 * total + np.finfo(float).tiny)
        return between / df_between / (within / df_within)

    f = f_values(members)
    p = stats.f.sf(f, df_between, df_within)
    if correction == "fwe":
        maxima = [
            f_values(rng.permutation(members, axis=1)).max()
            for _ in toolkit.progress(range(n_permutations), "Permutations")
        ]
        corrected = max_corrected(f, np.array([f.max(), *maxima]))
    elif correction == "fdr":
        corrected = stats.false_discovery_control(p)
    elif correction == "bonferroni":
        corrected = np.minimum(p * p.size, 1)
    else:
        corrected = p.copy()
    shape = groups[0].shape[1:]
    return f.reshape(shape), p.reshape(shape), corrected.reshape(shape)
