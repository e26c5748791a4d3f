"""Put one recording on another's clock."""

import logging

import mne
import numpy as np
from numpy.typing import NDArray

import mne_fusion as mf
from mne_fusion import toolkit

from ._clock_fit import ClockFit, note_clock_fit
from ._interpolation import interpolate_signals, move_codes
from ._matching import match_triggers
from ._triggers import EventId, shared_triggers

# Triggers sent by software come this late or early, however fast the sampling.
_SOFTWARE_JITTER = 0.05


@mf.recorded
def align_clocks(
    raw: mne.io.BaseRaw,
    *,
    reference: mne.io.BaseRaw,
    event_id: EventId = None,
    reference_event_id: EventId = None,
    tolerance: float | None = None,
    max_drift: float = 0.005,
    offset_range: tuple[float, float] | None = None,
    verbose: bool | str | int | None = None,
) -> mne.io.BaseRaw:
    """Put a recording on another device's clock, from the triggers that both received.

    Either device may have missed triggers or have extra ones. A match that is poor or
    ambiguous is refused. :func:`get_clock_fit` reads the offset, drift and residual
    from the result.

    Parameters
    ----------
    raw : mne.io.Raw
        The recording to move, usually the fNIRS, at any stage of processing.
    reference : mne.io.Raw
        The recording whose clock is kept, usually the EEG.
    event_id : str | int | list | None
        The triggers of ``raw``: names of annotations, or codes on its trigger channel.
        None takes all. If three or more triggers have names that both recordings use,
        only those count, and partners must have one name; if not, only times count.
    reference_event_id : str | int | list | None
        The same for ``reference``. Two lists of one length with different names say
        which name stands for which, in order.
    tolerance : float | None
        The most that partners may differ by after the fit, in seconds. None is 1.5
        samples of the slower device, and at least 0.05 s.
    max_drift : float
        The largest drift to consider, in seconds per second.
    offset_range : tuple | None
        The least and the greatest offset to consider: the seconds from the start of
        ``reference`` to the start of ``raw``. A rough range is enough to settle evenly
        spaced triggers.
    verbose : bool | str | int | None
        MNE's log level. The fit is logged at ``"info"``.

    Returns
    -------
    aligned : mne.io.Raw
        A copy at its own sampling rate that starts with ``reference``, and has its
        measurement date. Earlier data is cut. A later start is padded with the first
        sample, and annotated ``BAD_not_recorded``. The end is kept.
    """
    if not isinstance(reference, mne.io.BaseRaw):
        raise TypeError(
            "reference must be the other device's continuous recording (Raw), got "
            f"{type(reference).__name__}. Align the clocks before cutting epochs."
        )
    interval = 1 / min(raw.info["sfreq"], reference.info["sfreq"])
    if tolerance is None:
        tolerance = max(1.5 * interval, _SOFTWARE_JITTER)
    toolkit.check_number("tolerance (seconds)", tolerance, at_least=1e-4)
    toolkit.check_number(
        "max_drift (seconds per second)", max_drift, above=0, below=0.1
    )
    bounds = _check_offset_range(offset_range)

    ours, theirs = shared_triggers(raw, reference, event_id, reference_event_id)
    match = match_triggers(ours, theirs, tolerance, max_drift, bounds)
    times = ours.times[match.own]
    errors = theirs.times[match.reference] - (match.offset + match.rate * times)
    fit = ClockFit(
        offset=match.offset,
        drift=match.rate - 1,
        residual=float(np.sqrt(np.mean(errors**2))),
        max_residual=float(np.abs(errors).max()),
        n_matched=len(times),
        n_unmatched=len(ours.times) - len(times),
        n_unmatched_reference=len(theirs.times) - len(times),
    )
    _check_reach(times, errors, raw.times[-1], tolerance)
    logging.getLogger("mne").info(f"Clocks aligned: {fit}")
    aligned = _move(raw, reference, match.offset, match.rate)
    note_clock_fit(aligned.info, fit)
    return aligned


def _check_offset_range(bounds: tuple[float, float] | None) -> tuple[float, float]:
    if bounds is None:
        return -np.inf, np.inf
    if np.shape(bounds) != (2,):
        raise TypeError(
            f"offset_range must be (least, greatest) in seconds, got {bounds!r}."
        )
    toolkit.check_number("The start of offset_range", bounds[0])
    toolkit.check_number("The end of offset_range", bounds[1], above=bounds[0])
    return bounds


def _check_reach(times: NDArray, errors: NDArray, end: float, tolerance: float) -> None:
    """Warn if the line's standard error is large at either end of the recording."""
    lever = max(times.mean(), end - times.mean())
    variance = np.sum(errors**2) / (len(times) - 2)
    error = np.sqrt(variance / len(times) * (1 + lever**2 / times.var()))
    if error > tolerance:
        toolkit.warn(
            f"The shared triggers span only {times[0]:.1f} to {times[-1]:.1f} s of "
            f"{end:.1f} s, so times far from them are uncertain by {error:.2g} s. Use "
            "triggers from the whole recording, or crop it."
        )


def _move(
    raw: mne.io.BaseRaw, reference: mne.io.BaseRaw, offset: float, rate: float
) -> mne.io.BaseRaw:
    """Sample a recording afresh, at its nominal rate by the reference's clock."""
    sfreq = raw.info["sfreq"]
    # Samples count from the measurement date, which a cropped reference starts after.
    first_samp = round(reference.first_time * sfreq)
    offset += reference.first_time - first_samp / sfreq
    n_times = round(offset * sfreq + rate * (raw.n_times - 1)) + 1
    positions = (np.arange(n_times) - offset * sfreq) / rate

    data = raw.get_data()
    moved = interpolate_signals(data, positions, toolkit.good_samples(raw))
    for pick in mne.pick_types(raw.info, stim=True, exclude=()):
        moved[pick] = move_codes(data[pick], positions)
    aligned = mne.io.RawArray(moved, raw.info.copy(), first_samp, verbose="error")
    if reference.info["meas_date"] is not None:
        aligned.set_meas_date(reference.info["meas_date"])
    annotations = _move_annotations(raw, offset, rate)
    n_padded = np.sum(positions < -0.5)
    if n_padded:
        annotations.append(0.0, n_padded / sfreq, "BAD_not_recorded")
    return aligned.set_annotations(annotations, emit_warning=False, verbose="error")


def _move_annotations(
    raw: mne.io.BaseRaw, offset: float, rate: float
) -> mne.Annotations:
    """Return the annotations in seconds from the new first sample."""
    old, interval = raw.annotations, 1 / raw.info["sfreq"]
    onsets = offset + rate * (old.onset - raw.first_time)
    durations = rate * old.duration
    bad = np.array(
        [x.lower().startswith(("bad", "edge")) for x in old.description], bool
    )
    # MNE would trim a block that began too early, and so give it a false onset.
    early = ~bad & (onsets < -interval)
    if early.any():
        toolkit.warn(
            f"{early.sum()} event(s) came before the reference started, and were cut "
            "with that data. To keep them, align the other recording to this one."
        )
    kept = old[~early]
    return mne.Annotations(
        np.where(bad, onsets, onsets.clip(0))[~early],
        durations[~early],
        kept.description,
        ch_names=kept.ch_names,
        extras=kept.extras,
    )
