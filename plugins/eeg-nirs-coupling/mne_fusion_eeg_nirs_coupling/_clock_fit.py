"""The record of an alignment, kept where it survives saving, epoching and averaging."""

import dataclasses
import json
import re

import mne

_NOTE = re.compile(r" ?\[clock fit (\{[^{}]*\})\]")


@dataclasses.dataclass(frozen=True, kw_only=True)
class ClockFit:
    """How a recording's clock related to the reference's before it was aligned.

    A moment ``t`` seconds after the recording's first sample was
    ``offset + (1 + drift) * t`` seconds after the reference's first sample.

    Parameters
    ----------
    offset : float
        Seconds; positive if the recording started after the reference.
    drift : float
        Seconds per second; positive if the reference's clock ran faster.
    residual : float
        The root mean square of the paired triggers' differences after the fit, in
        seconds. Rounding to samples alone gives 0.29 of the longer sampling interval.
    max_residual : float
        The largest of those differences in size, in seconds.
    n_matched : int
        The number of pairs.
    n_unmatched, n_unmatched_reference : int
        The triggers of the recording, and of the reference, that found no partner.
    """

    offset: float
    drift: float
    residual: float
    max_residual: float
    n_matched: int
    n_unmatched: int
    n_unmatched_reference: int

    def __str__(self) -> str:
        return (
            f"offset {self.offset:.3f} s, drift {self.drift * 1e3:.3f} ms/s, residual "
            f"{self.residual * 1e3:.1f} ms (at most {self.max_residual * 1e3:.1f}); "
            f"{self.n_matched} triggers matched, leaving {self.n_unmatched} in the "
            f"data and {self.n_unmatched_reference} in the reference"
        )


def note_clock_fit(info: mne.Info, fit: ClockFit) -> None:
    """Write a fit into ``info["description"]``, in place of any earlier one."""
    text = _NOTE.sub("", info["description"] or "")
    note = json.dumps(dataclasses.asdict(fit))
    info["description"] = f"{text} [clock fit {note}]".strip()


def get_clock_fit(inst: mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked) -> ClockFit:
    """Return the offset, drift and residual that ``align-clocks`` found.

    Parameters
    ----------
    inst : mne.io.Raw | mne.Epochs | mne.Evoked
        The aligned recording, or anything made from it, also after saving as FIF.

    Returns
    -------
    fit : ClockFit
        The figures of the latest alignment. ``print(fit)`` words them.
    """
    if not isinstance(inst, mne.io.BaseRaw | mne.BaseEpochs | mne.Evoked):
        raise TypeError(
            f"inst must be Raw, Epochs or Evoked, got {type(inst).__name__}."
        )
    note = _NOTE.search(inst.info["description"] or "")
    if note is None:
        raise ValueError(
            "inst has no clock fit in info['description']. Give the copy that "
            "preprocess(raw, 'align-clocks', reference=...) returned."
        )
    return ClockFit(**json.loads(note[1]))
