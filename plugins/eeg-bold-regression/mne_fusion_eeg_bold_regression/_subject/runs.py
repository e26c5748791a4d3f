"""Pair each run's EEG with its BOLD, and check that they belong together."""

from typing import Any, NamedTuple

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray

import mne_fusion as mf
from mne_fusion import toolkit

from .._triggers import JITTER, read_triggers, repetition_time


class Run(NamedTuple):
    """One run. ``onsets`` are the scans' starts in seconds, as in ``raw.times``."""

    raw: mne.io.BaseRaw
    series: pd.DataFrame
    t_r: float
    onsets: NDArray
    confounds: NDArray | None


def read_runs(
    raw: Any, bold: Any, tr_events: Any, confounds: Any, **region_options: Any
) -> list[Run]:
    """Read one run, or lists of them. The regions come in the first run's order."""
    if isinstance(raw, mne.io.BaseRaw):
        raw, tr_events = [raw], [tr_events]
    if not raw or not all(isinstance(item, mne.io.BaseRaw) for item in raw):
        kinds = [type(item).__name__ for item in raw]
        raise TypeError(f"raw must be a Raw or a list with one per run, got {kinds}.")
    per_run = [
        _per_run(name, value, len(raw), shared)
        for name, value, shared in (
            ("bold", bold, False),
            ("tr_events", tr_events, tr_events is None or isinstance(tr_events, str)),
            ("confounds", confounds, confounds is None),
        )
    ]
    runs: list[Run] = []
    for number, items in enumerate(zip(raw, *per_run, strict=True), 1):
        try:
            run = _read_run(*items, **region_options)
        except ValueError as error:
            if len(raw) == 1:
                raise
            raise ValueError(f"Run {number}: {error}") from None
        rois = (runs[0] if runs else run).series.columns
        if odd := set(rois) ^ set(run.series):
            raise ValueError(
                f"Runs 1 and {number} of bold differ in the regions {sorted(odd)}. "
                "Give the same regions for every run."
            )
        runs.append(run._replace(series=run.series[rois]))
    return runs


def _per_run(name: str, value: Any, n_runs: int, shared: bool) -> list:
    if shared:
        return [value] * n_runs
    values = list(value) if isinstance(value, list | tuple) else [value]
    if len(values) != n_runs:
        raise ValueError(
            f"There are {n_runs} runs of EEG but {len(values)} of {name}. Give a list "
            "with one item per run."
        )
    return values


def _read_run(
    raw: mne.io.BaseRaw, bold: Any, tr_events: Any, confounds: Any, **options: Any
) -> Run:
    series, t_r = toolkit.region_time_series(bold, **options)
    sfreq = raw.info["sfreq"]
    triggers = read_triggers(raw, tr_events)
    if len(triggers) != len(series):
        hint = (
            "Give one row per scan and one column per region."
            if len(triggers) == series.shape[1]
            else "Drop the triggers of discarded volumes, or the scans that the EEG "
            "does not cover. mr-artifacts fills in triggers that were lost."
        )
        raise ValueError(
            f"bold has {len(series)} scans, but tr_events gives {len(triggers)} "
            f"triggers. {hint}"
        )
    gaps = np.diff(triggers) / sfreq
    slips = np.abs(gaps / repetition_time(triggers, sfreq, t_r) - 1)
    if slips.max() > 2 * JITTER:
        raise ValueError(
            f"tr_events has a gap of {gaps[slips.argmax()]:g} s after "
            f"{triggers[slips.argmax()] / sfreq:g} s, but t_r is {t_r:g} s. Give one "
            "trigger per scan, and separate runs as lists."
        )
    if confounds is not None:
        confounds = _read_confounds(confounds, len(series))
    return Run(raw, series, t_r, triggers / sfreq, confounds)


def _read_confounds(confounds: Any, n_scans: int) -> NDArray:
    if isinstance(confounds, np.ndarray | pd.Series):
        confounds = pd.DataFrame(confounds)
    table = mf.read_table(confounds, numeric=True).astype(float)
    if len(table) != n_scans:
        raise ValueError(
            f"confounds has {len(table)} rows, but bold has {n_scans} scans. Give one "
            "row per scan."
        )
    if gaps := [name for name in table if not np.isfinite(table[name]).all()]:
        raise ValueError(
            f"confounds has missing values in the columns {gaps[:5]}. Fill them in or "
            "leave those columns out."
        )
    return table.to_numpy()
