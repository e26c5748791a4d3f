"""The side × delay ANOVA across subjects."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, stats

from mne_fusion import toolkit

from ._regions import Regions
from ._result import OnsetDelayGLM


def side_by_delay_anova(
    results: Sequence[OnsetDelayGLM],
    regions: Regions | Sequence[Regions] | None = None,
    *,
    condition: str | None = None,
    threshold: float = 3.0,
    ch_type: str | None = None,
) -> pd.DataFrame:
    """Test whether the number of activated channels depends on side and onset delay.

    This is a two-way repeated-measures ANOVA of the counts of
    :meth:`OnsetDelayGLM.count_significant` at the shortest peak delay.

    Parameters
    ----------
    results : list of OnsetDelayGLM
        One for each subject, all with the same delays.
    regions : dict | list of dict | None
        From each side's name to its channels or pairs, for all subjects or for each. By
        default the left and the right of the head.
    condition : str | None
        A condition or contrast. It can be left out if there is only one.
    threshold : float
        The T value at which a channel counts.
    ch_type : "hbo" | "hbr" | None
        The channels to count; by default HbO.

    Returns
    -------
    table : pandas.DataFrame
        ``effect`` (``side``, ``onset_delay`` and ``side:onset_delay``), ``F``,
        ``df_effect``, ``df_error``, ``p``, and ``p_gg``, which has the
        Greenhouse-Geisser correction. Report that: neighbouring delays are more alike
        than distant ones. An effect that is the same in every subject gets NaN.
    """
    from statsmodels.stats.anova import AnovaRM

    table = _gather_counts(results, regions, condition, threshold, ch_type)
    n_sides, n_delays = table["side"].nunique(), table["onset_delay"].nunique()
    if min(n_sides, n_delays) < 2:
        raise ValueError(
            "The ANOVA needs at least two regions and two onset delays, got "
            f"{n_sides} and {n_delays}."
        )
    model = AnovaRM(table, "n_significant", "subject", ["side", "onset_delay"])
    with np.errstate(divide="ignore", invalid="ignore"):
        anova = model.fit().anova_table
    anova.columns = ["F", "df_effect", "df_error", "p"]

    counts = table.pivot(index="subject", columns=["side", "onset_delay"])
    counts = counts["n_significant"].sort_index(axis=1).to_numpy(float)
    side, delay = linalg.helmert(n_sides, True), linalg.helmert(n_delays, True)
    effects = (side[1:], delay[:1]), (side[:1], delay[1:]), (side[1:], delay[1:])
    scores = [counts @ np.kron(*effect).T for effect in effects]
    epsilon = np.array([_sphericity(score) for score in scores])
    anova.loc[np.isnan(epsilon), ["F", "p"]] = np.nan
    anova["p_gg"] = stats.f.sf(
        anova["F"], epsilon * anova["df_effect"], epsilon * anova["df_error"]
    )
    return anova.rename_axis("effect").reset_index()


def _sphericity(scores: NDArray) -> float:
    """Give Greenhouse and Geisser's epsilon from each subject's orthonormal scores."""
    covariance = np.atleast_2d(np.cov(scores.T))
    if np.allclose(covariance, 0):
        return np.nan
    return np.trace(covariance) ** 2 / (len(covariance) * np.sum(covariance**2))


def _gather_counts(
    results: Sequence[OnsetDelayGLM],
    regions: Regions | Sequence[Regions] | None,
    condition: str | None,
    threshold: float,
    ch_type: str | None,
) -> pd.DataFrame:
    if not isinstance(results, Sequence) or not all(
        isinstance(result, OnsetDelayGLM) for result in results
    ):
        raise TypeError("results must be a list with each subject's OnsetDelayGLM.")
    if len(results) < 2:
        raise ValueError(f"results must hold two subjects or more, got {len(results)}.")
    each = regions if isinstance(regions, Sequence) else [regions] * len(results)
    if len(each) != len(results):
        raise ValueError(
            f"regions must be one dict, or one for each of the {len(results)} "
            f"subjects, got {len(each)}."
        )
    first, tables = results[0], []
    if condition is None and len(first.conditions) == 1:
        condition = first.conditions[0]
    for subject, (result, own) in enumerate(zip(results, each, strict=True), 1):
        toolkit.check_choice("condition", condition, result.conditions)
        table = result.count_significant(own, threshold=threshold, ch_type=ch_type)
        table = table[table["condition"] == condition]
        table = table[table["peak_delay"] == result.peak_delays[0]]
        if (empty := table.loc[table["n_channels"] == 0, "region"]).size:
            raise ValueError(
                f"Subject {subject} has no fitted channel in region {empty.iloc[0]!r}. "
                "Leave the subject out, or give other regions."
            )
        tables.append(table.assign(subject=subject))
        cells = ["region", "onset_delay", "peak_delay"]
        if any(set(table[name]) != set(tables[0][name]) for name in cells):
            raise ValueError(
                f"Subjects 1 and {subject} have different delays or region names. Use "
                "the same for all."
            )
    return pd.concat(tables, ignore_index=True).rename(columns={"region": "side"})
