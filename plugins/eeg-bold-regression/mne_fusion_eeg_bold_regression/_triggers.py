"""Read the scanner's volume triggers, and check their timing."""

import re

import mne
import numpy as np
from numpy.typing import ArrayLike, NDArray

from mne_fusion import toolkit

_USUAL_NAMES = re.compile(r"(.*/)?(R128|V\s*1|TR|volume|scan|scanner)", re.IGNORECASE)
_SHORTEST_TR = 0.03  # seconds; even slices come no faster
_CLOCK_TOLERANCE = 0.005

#: How far a trigger may be from its place, as a share of the repetition time.
JITTER = 0.1


def trigger_label(raw: mne.io.BaseRaw, tr_events: str | None) -> str:
    """Give the full description of the annotations that mark the volumes."""
    labels = sorted({str(label) for label in raw.annotations.description})
    if tr_events is None:
        found = [label for label in labels if _USUAL_NAMES.fullmatch(label)]
    elif tr_events in labels:
        found = [tr_events]
    else:
        found = [label for label in labels if tr_events in label.split("/")]
    if len(found) != 1:
        raise ValueError(
            f"tr_events is {tr_events!r}, which matches {len(found)} of the "
            f"recording's annotations ({', '.join(labels[:20]) or 'it has none'}). "
            "Name the one that marks each volume, or give the volumes' sample numbers "
            "as mne.find_events does."
        )
    return found[0]


def read_triggers(raw: mne.io.BaseRaw, tr_events: str | ArrayLike | None) -> NDArray:
    """Give the triggers as sorted indices into the data, ``first_samp`` taken off."""
    if tr_events is None or isinstance(tr_events, str):
        chosen = raw.annotations.description == trigger_label(raw, tr_events)
        seconds = raw.annotations.onset[chosen] - raw.first_time
        samples = raw.time_as_index(seconds, use_rounding=True)
    else:
        samples = _sample_numbers(np.asarray(tr_events)) - raw.first_samp
    samples = np.unique(samples)
    if len(samples) < 3:
        raise ValueError(
            f"tr_events gives {len(samples)} triggers. One per volume is needed."
        )
    if samples[0] < 0 or samples[-1] > raw.n_times:
        raise ValueError(
            f"tr_events runs from sample {samples[0] + raw.first_samp} to "
            f"{samples[-1] + raw.first_samp}, beyond the recording ({raw.first_samp} "
            f"to {raw.last_samp}). Sample numbers include raw.first_samp, and change "
            "when the recording is resampled."
        )
    spacing = np.median(np.diff(samples))
    if spacing < max(_SHORTEST_TR * raw.info["sfreq"], 8):
        raise ValueError(
            f"The triggers in tr_events are only {spacing:g} samples apart. Give "
            "sample numbers, not seconds."
        )
    return samples


def _sample_numbers(events: NDArray) -> NDArray:
    if events.ndim == 2 and events.shape[1] == 3:
        codes = np.unique(events[:, 2])
        if len(codes) > 1:
            raise ValueError(
                f"tr_events has several event codes, {codes.tolist()}. Keep the "
                "scanner's alone, with mne.pick_events."
            )
        events = events[:, 0]
    if events.ndim != 1 or events.dtype.kind not in "iuf":
        raise TypeError(
            "tr_events must be an annotation's name, an events array or sample "
            f"numbers, got {events.dtype} values of shape {events.shape}."
        )
    if not np.allclose(events, np.round(events), rtol=0, atol=1e-6):
        raise ValueError("tr_events must be whole sample numbers, not seconds.")
    return np.round(events).astype(int)


def repetition_time(triggers: NDArray, sfreq: float, t_r: float | None) -> float:
    """Measure the seconds between volumes, and hold ``t_r`` against them."""
    gaps = np.diff(triggers) / sfreq
    usual = np.quantile(gaps, 0.5, method="lower")
    regular = gaps[np.abs(gaps / usual - 1) <= 2 * JITTER]
    measured = float(regular.mean())
    if t_r is not None:
        toolkit.check_number("t_r", t_r, above=0)
        slack = _CLOCK_TOLERANCE * measured + np.ptp(regular) / np.sqrt(len(regular))
        if abs(t_r - measured) > slack:
            hint = "Check that there is one trigger per volume."
            if t_r > 500 * measured:
                hint = "Give t_r in seconds, not milliseconds."
            raise ValueError(
                f"t_r is {t_r:g} s, but the triggers are {measured:.4g} s apart. {hint}"
            )
    return measured
