"""Read two recordings' triggers, and decide which kinds can be partners."""

from collections import Counter
from collections.abc import Iterable

import mne
import numpy as np
import pandas as pd

from mne_fusion import toolkit

from ._matching import MIN_TRIGGERS, Triggers

EventId = str | int | Iterable[str | int] | None


def _with_pulses(raw: mne.io.BaseRaw) -> mne.io.BaseRaw:
    """Return a recording whose annotations include the trigger channel's pulses."""
    picks = mne.pick_types(raw.info, stim=True)
    if not len(picks):
        return raw
    with mne.use_log_level("error"):
        stim = mne.io.RawArray(raw.get_data(picks), mne.pick_info(raw.info, picks))
        events = mne.find_events(stim, shortest_event=1)
        if not len(events):
            return raw
        own = raw.annotations
        annotations = mne.annotations_from_events(events, raw.info["sfreq"])
        annotations.append(own.onset - raw.first_time, 0.0 * own.onset, own.description)
        return stim.set_annotations(annotations)


def _read(raw: mne.io.BaseRaw, event_id: EventId, whose: str) -> pd.DataFrame:
    try:
        return toolkit.find_blocks(
            _with_pulses(raw),
            None if event_id is None else _names(event_id),
            need_duration=False,
        )
    except ValueError as error:
        raise ValueError(f"Cannot read the triggers of {whose}. {error}") from None


def _names(event_id: EventId) -> list[str]:
    if isinstance(event_id, Iterable) and not isinstance(event_id, str):
        return [str(name) for name in event_id]
    return [] if event_id is None else [str(event_id)]


def shared_triggers(
    raw: mne.io.BaseRaw,
    reference: mne.io.BaseRaw,
    event_id: EventId,
    reference_event_id: EventId,
) -> list[Triggers]:
    """Return the triggers of a recording and of its reference, coded alike."""
    tables = {
        "the data": _read(raw, event_id, "the data"),
        "the reference": _read(reference, reference_event_id, "the reference"),
    }
    ours, theirs = _names(event_id), _names(reference_event_id)
    if len(ours) != len(theirs) or set(ours) == set(theirs):
        own, other = (Counter(table["condition"]) for table in tables.values())
        common = own & other
        # A stray "start" in both says nothing about how the triggers are named.
        ours = theirs = sorted(common) if common.total() >= MIN_TRIGGERS else []
    triggers = []
    for (whose, table), names in zip(tables.items(), (ours, theirs), strict=True):
        codes = {name: code for code, name in enumerate(names)}
        table = table.assign(code=table["condition"].map(codes) if codes else 0)
        table = table.dropna().drop_duplicates(["onset", "code"])
        if table["onset"].nunique() < MIN_TRIGGERS:
            raise ValueError(
                f"There are only {table['onset'].nunique()} trigger(s) in {whose} "
                f"(named {', '.join(map(repr, table['condition'].unique()))}), but it "
                f"takes {MIN_TRIGGERS} shared ones to fit and check an offset and a "
                "drift. Select more with event_id and reference_event_id, or add them "
                "with set_annotations."
            )
        triggers.append(Triggers(*np.array(table[["onset", "code"]], float).T))
    return triggers
