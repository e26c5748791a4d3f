"""Pair each run's EEG with its BOLD, and check that they belong together."""

from typing import Any, NamedTuple

import mne
import pandas as pd
from numpy.typing import NDArray

from mne_fusion import toolkit


class Run(NamedTuple):
    """One run. ``onsets`` are the scans' starts in seconds, as in ``raw.times``."""

    raw: mne.io.BaseRaw
    series: pd.DataFrame
    t_r: float
    confounds: NDArray
    onsets: NDArray


def read_runs(
    raw: Any, bold: Any, tr_events: Any, confounds: Any, **region_options: Any
) -> list[Run]:
    """Read one run, or lists of them. The regions come in the first run's order."""
    raws = [raw] if isinstance(raw, mne.io.BaseRaw) else raw
    if not raws or not all(isinstance(item, mne.io.BaseRaw) for item in raws):
        kinds = [type(item).__name__ for item in raws]
        raise TypeError(f"raw must be a Raw or a list with one per run, got {kinds}.")
    triggers = toolkit.per_run("tr_events", tr_events, len(raws), share_text=True)
    bolds = toolkit.read_bold_runs(
        toolkit.per_run("bold", bold, len(raws)), confounds, **region_options
    )
    runs = []
    for index, (series, t_r, nuisance) in enumerate(bolds):
        with toolkit.naming_run(index, len(raws)):
            onsets, _ = toolkit.find_scan_triggers(raws[index], triggers[index])
            toolkit.check_scan_triggers(onsets, t_r, len(series))
        runs.append(Run(raws[index], series, t_r, nuisance, onsets))
    return runs
