"""Gather the runs of a study: series, events, confounds and subjects."""

import os
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

import mne_fusion as mf
from mne_fusion import toolkit

from ._events import align_to_scans, read_events, restrict_to_run, split_bad_spans


@dataclass
class Run:
    """One run, with times in seconds from the start of its first scan."""

    series: NDArray  # (n_scans, n_rois)
    times: NDArray  # (n_scans,)
    good: NDArray  # (n_scans,), False in BAD_ spans
    confounds: NDArray  # (n_scans, n_confounds)
    events: pd.DataFrame  # onset, duration, condition, keep

    def select(self, condition: str, keep: bool = True) -> pd.DataFrame:
        """Give the events of a condition that are analysed, or those that are not."""
        events = self.events
        return events[(events["condition"] == condition) & (events["keep"] == keep)]

    def positions(self, condition: str, keep: bool = True) -> NDArray:
        """Give those events' onsets as fractional scan numbers."""
        onsets = self.select(condition, keep)["onset"].to_numpy()
        return (onsets - self.times[0]) / self.t_r

    def rejected(self) -> list[str]:
        """Name the conditions with events that are modelled but not analysed."""
        return sorted(set(self.events.loc[~self.events["keep"], "condition"]))

    @property
    def t_r(self) -> float:
        """The repetition time."""
        return self.times[1] - self.times[0]


@dataclass
class Study:
    """Runs by subject, with what they have in common."""

    subjects: dict[str, list[Run]]
    rois: list[str]
    conditions: list[str]
    t_r: float

    @property
    def runs(self) -> list[Run]:
        """The runs of all subjects."""
        return [run for runs in self.subjects.values() for run in runs]


def as_list(value: Any) -> list:
    """Wrap a single item."""
    return list(value) if isinstance(value, list | tuple) else [value]


def _per_run(name: str, value: Any, n_runs: int) -> list:
    values = [None] * n_runs if value is None else as_list(value)
    if len(values) != n_runs:
        raise ValueError(
            f"bold has {n_runs} runs, but {name} has {len(values)} items. Give a list "
            "with one for each run."
        )
    return values


@contextmanager
def naming_run(index: int, n_runs: int) -> Iterator[None]:
    """Say which of several runs an error is about."""
    try:
        yield
    except ValueError as error:
        if n_runs == 1:
            raise
        raise ValueError(f"Run {index} (counting from 0): {error}") from None


def read_study(
    bold: Any,
    events: Any,
    *,
    event_id: str | Iterable[str] | None,
    trigger: str | None,
    confounds: Any,
    groups: Sequence | None,
    slice_time_ref: float,
    **regions: Any,
) -> Study:
    """Read and check every input; ``regions`` goes to ``region_time_series``."""
    toolkit.check_number("slice_time_ref", slice_time_ref, at_least=0, at_most=1)
    bolds = as_list(bold)
    n_runs = len(bolds)
    if not n_runs:
        raise ValueError("bold is an empty list. Give at least one run.")
    tables = [read_events(table) for table in _per_run("events", events, n_runs)]
    confounds = _per_run("confounds", confounds, n_runs)
    if groups is not None and (isinstance(groups, str) or not np.iterable(groups)):
        raise TypeError(f"groups must list the subject of each run, got {groups!r}.")
    names = _per_run("groups", [""] * n_runs if groups is None else [*groups], n_runs)

    runs = []
    for index in toolkit.progress(range(n_runs), "Reading runs"):
        with naming_run(index, n_runs):
            series, own_t_r = toolkit.region_time_series(bolds[index], **regions)
            if index == 0:
                rois, t_r = list(series), own_t_r
            from_image = regions["centers"] is not None or regions["atlas"] is not None
            _check_run(series, own_t_r, rois, t_r, from_image)
            n_scans = len(series)
            table = align_to_scans(tables[index], trigger, n_scans, t_r)
            table, good = split_bad_spans(table, n_scans, t_r)
            if not good.any():
                raise ValueError("BAD_ spans cover every scan. Leave the run out.")
            times = (np.arange(n_scans) + slice_time_ref) * t_r
            nuisance = _read_confounds(confounds[index], n_scans)
            runs.append(Run(series[rois].to_numpy(), times, good, nuisance, table))

    conditions = choose_conditions(
        event_id, {name for run in runs for name in run.events["condition"]}
    )
    subjects: dict[str, list[Run]] = {}
    for index, (run, name) in enumerate(zip(runs, names, strict=True)):
        with naming_run(index, n_runs):
            run.events = restrict_to_run(run.events, conditions, len(run.times), t_r)
        subjects.setdefault(str(name), []).append(run)
    return Study(subjects, rois, conditions, t_r)


def choose_conditions(event_id: Any, present: set[str]) -> list[str]:
    """Give the conditions asked for in their order, or else all of them sorted."""
    if event_id is None:
        event_id = sorted(present)
    elif isinstance(event_id, str) or not np.iterable(event_id):
        event_id = [event_id]
    conditions = list(dict.fromkeys(map(str, event_id)))
    if not conditions:
        raise ValueError("There are no events to analyse. Check events and event_id.")
    for name in conditions:
        toolkit.check_choice("event_id", name, sorted(present))
    return conditions


def _check_run(
    series: pd.DataFrame, t_r: float, rois: list[str], first_t_r: float, image: bool
) -> None:
    if not image and series.shape[1] > len(series):
        raise ValueError(
            f"bold has more regions ({series.shape[1]}) than scans ({len(series)}). "
            "Scans must be rows: transpose it, or give fewer regions at a time."
        )
    if odd := sorted(set(series).symmetric_difference(rois)):
        raise ValueError(
            f"Region {odd[0]!r} is in only one of this run and the first. Give every "
            "run the same regions."
        )
    if not np.isclose(t_r, first_t_r, rtol=1e-3):
        raise ValueError(
            f"The repetition time is {t_r:g} s, but {first_t_r:g} s in the first run. "
            "Analyse such runs separately."
        )


def _read_confounds(confounds: Any, n_scans: int) -> NDArray:
    if confounds is None:
        return np.empty((n_scans, 0))
    if not isinstance(confounds, str | os.PathLike):
        confounds = pd.DataFrame(confounds)
    table = mf.read_table(confounds, numeric=True).astype(float)
    if len(table) != n_scans:
        raise ValueError(
            f"confounds has {len(table)} rows, but bold has {n_scans} scans. Give one "
            "row for each scan."
        )
    table.iloc[0] = table.iloc[0].fillna(table.iloc[1])  # derivatives start with a gap
    if gaps := [name for name in table if not np.isfinite(table[name]).all()]:
        raise ValueError(
            f"Column {gaps[0]!r} of confounds has missing values. Fill or drop it."
        )
    return table.to_numpy()


def scale_study(study: Study, units: str) -> str:
    """Turn each run into percent of its mean if it can be; give the units used."""
    toolkit.check_choice("units", units, ("auto", "percent", "raw"))
    if units == "raw":
        return units
    for run in study.runs:
        values = run.series[run.good]
        centred = (values.min(0) <= 0) | (values.mean(0) < 3 * values.std(0))
        if centred.any():
            cause = (
                f"Region {study.rois[centred.argmax()]!r} comes near or below zero, so "
                "it seems to be centred already and has no percent change."
            )
            if units == "percent":
                raise ValueError(f"{cause} Give units='raw', or the original signal.")
            toolkit.warn(f"{cause} All regions stay in raw units, as with units='raw'.")
            return "raw"
    for run in study.runs:
        run.series = 100 * run.series / run.series[run.good].mean(0)
    return "percent"
