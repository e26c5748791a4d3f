"""From Raw or Epochs to checked, unbroken stretches of signal."""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import mne
import numpy as np
from numpy.typing import NDArray

from mne_fusion import toolkit

from ._bands import Band

Picks = str | Sequence[str] | Sequence[int] | NDArray | slice | None

_DROPOUT = 0.5  # seconds without a change


@dataclass(frozen=True)
class Signals:
    """The good data of the chosen channels.

    Each of ``stretches`` has shape (n_channels, n_trials, n_times) and is filtered on
    its own. Epochs are one stretch. A Raw is one trial, with a stretch between any two
    bad spans. ``events`` are those of the epochs kept, and None for a Raw.
    """

    ch_names: list[str]
    ch_types: list[str]
    stretches: list[NDArray]
    events: NDArray | None

    def of_channel(self, channel: int) -> list[NDArray]:
        """Return one channel's stretches, each of shape (n_trials, n_times)."""
        return [stretch[channel] for stretch in self.stretches]


def read_raw(
    raw: mne.io.BaseRaw,
    picks: Picks,
    phase_bands: Sequence[Band],
    tmin: float | None,
    tmax: float | None,
) -> Signals:
    """Read the good stretches that are at least as long as the phase filters."""
    good = toolkit.time_mask(raw.times, (tmin, tmax), "(tmin, tmax)")
    good &= toolkit.good_samples(raw)
    # Where recordings were joined there is an annotation with no duration.
    joins = [
        round((span["onset"] - raw.first_time) * raw.info["sfreq"])
        for span in raw.annotations
        if span["description"].lower().startswith(("bad", "edge"))
    ]
    changes = np.flatnonzero(np.diff(good)) + 1
    cuts = np.unique(np.clip([0, *changes, *joins, len(good)], 0, len(good)))
    spans = [(start, stop) for start, stop in pairwise(cuts) if good[start]]
    seconds = np.array([stop - start for start, stop in spans]) / raw.info["sfreq"]
    band = max(phase_bands, key=lambda band: band.filter_duration)
    usable = seconds >= band.filter_duration
    if not usable.any():
        raise ValueError(
            f"The data is too short, or {band} of phase_freqs too narrow: the band "
            f"needs {band.filter_duration:.3g} s, and the longest stretch from tmin to "
            f"tmax outside BAD_ annotations is {seconds.max(initial=0):.3g} s. Use "
            "more data, or a wider or faster band."
        )
    if (lost := seconds[~usable].sum() / seconds.sum()) > 0.1:
        toolkit.warn(
            f"{lost:.0%} of the good data is left out, as it lies in stretches shorter "
            f"than the {band.filter_duration:.3g} s that {band} of phase_freqs needs. "
            "A wider or faster band needs less."
        )
    names = _choose(raw.info, picks)
    sources, projector = _projection(raw.info, names)
    stretches = [
        raw.get_data(sources, start, stop, verbose="error")[None]
        for start, stop in np.array(spans)[usable]
    ]
    return _assemble(raw.info, names, sources, projector, stretches, None)


def read_epochs(
    epochs: mne.BaseEpochs, picks: Picks, phase_bands: Sequence[Band]
) -> Signals:
    """Read whole epochs, so that the filters can use what lies around an interval."""
    band = max(phase_bands, key=lambda band: band.shortest_epoch)
    seconds = len(epochs.times) / band.sfreq
    if seconds < band.shortest_epoch - 1e-9:
        raise ValueError(
            f"Epochs of {seconds:.3g} s are too short for {band} of phase_freqs, which "
            f"is too slow or too narrow for less than {band.shortest_epoch:.3g} s. Cut "
            "longer epochs, and choose the interval of interest with tmin and tmax."
        )
    names = _choose(epochs.info, picks)
    sources, projector = _projection(epochs.info, names)
    if not epochs.preload:  # Reading drops bad epochs in place.
        epochs = epochs.copy().load_data()
    if not len(epochs):
        raise ValueError("There are no epochs left. See epochs.drop_log for why.")
    data = epochs.get_data(sources)
    return _assemble(epochs.info, names, sources, projector, [data], epochs.events)


def warn_of_overlap(signals: Signals, n_times: int) -> None:
    """Warn if intervals of ``n_times`` samples in different epochs share data."""
    if signals.events is None:
        return
    order = np.argsort(signals.events[:, 0])
    gaps = np.diff(signals.events[order, 0])
    slopes = np.diff(signals.stretches[0][0, order])  # free of baseline correction
    # The events of an EpochsArray need not be real samples, so the data must agree.
    shared = sum(
        np.allclose(first[gap:], second[:-gap], atol=1e-6 * first.std())
        for gap, (first, second) in zip(gaps, pairwise(slopes), strict=True)
        if 0 < gap < 0.9 * n_times
    )
    if shared:
        toolkit.warn(
            f"{shared} epochs overlap the next one in the interval analysed. They are "
            "not independent, so p-values will be too small. Narrow tmin to tmax, or "
            "use events that are further apart."
        )


def _choose(info: mne.Info, picks: Picks) -> list[str]:
    blank = mne.EvokedArray(np.zeros((info["nchan"], 1)), info, verbose="error")
    try:
        wanted = blank.pick("data" if picks is None else picks).ch_names
    except (ValueError, IndexError) as error:
        raise ValueError(
            f"picks={picks!r} is not a valid choice among the channels "
            f"({', '.join(info['ch_names'][:5])}, ...). Give their names or types; "
            f"None takes only brain signals. {error}"
        ) from None
    names = [name for name in wanted if name not in info["bads"]]
    if not names:
        raise ValueError(
            f"Every channel of picks={picks!r} is in info['bads']. Pick a good one."
        )
    return names


def _projection(info: mne.Info, names: list[str]) -> tuple[list[str], NDArray | None]:
    """Return the channels to read, and the matrix from them to ``names`` if needed."""
    if all(projector["active"] for projector in info["projs"]):
        return names, None
    identity = mne.EvokedArray(np.eye(info["nchan"]), info, verbose="error")
    matrix = identity.apply_proj(verbose="error").get_data(names)
    # Weights on bad and unrelated channels are zero but for rounding.
    used = (np.abs(matrix) > 1e-12).any(axis=0) | np.isin(info["ch_names"], names)
    return np.array(info["ch_names"])[used].tolist(), matrix[:, used]


def _assemble(
    info: mne.Info,
    names: list[str],
    sources: list[str],
    projector: NDArray | None,
    stretches: list[NDArray],
    events: NDArray | None,
) -> Signals:
    """Check and project stretches of shape (n_trials, n_sources, n_times)."""
    for stretch in stretches:
        toolkit.check_finite(stretch, sources)
    if projector is not None:
        stretches = [projector @ stretch for stretch in stretches]
    types = dict(zip(info["ch_names"], info.get_channel_types(), strict=True))
    signals = Signals(
        names,
        [types[name] for name in names],
        [stretch.swapaxes(0, 1) for stretch in stretches],
        events,
    )
    _check_flat(signals, info["sfreq"])
    return signals


def _check_flat(signals: Signals, sfreq: float) -> None:
    """Phase and envelope stand still together in flat data, which mimics coupling."""
    flat, dropouts = [], []
    for channel, name in enumerate(signals.ch_names):
        changes = [np.diff(trials) != 0 for trials in signals.of_channel(channel)]
        if not all(change.any(axis=-1).all() for change in changes):
            flat.append(name)
        elif max(map(_longest_pause, changes)) >= _DROPOUT * sfreq:
            dropouts.append(name)
    if flat:
        raise ValueError(
            "These channels are flat, throughout or for a whole epoch or stretch, and "
            f"so have no phase: {', '.join(flat[:8])}. Add them to info['bads'], or "
            "leave out the flat epochs or spans."
        )
    if dropouts:
        toolkit.warn(
            f"These channels are flat for {_DROPOUT} s or more, which can mimic "
            f"coupling: {', '.join(dropouts[:8])}. Mark the spans with BAD_ "
            "annotations (mne.preprocessing.annotate_amplitude)."
        )


def _longest_pause(changes: NDArray) -> int:
    fenced = np.pad(changes, [(0, 0), (1, 1)], constant_values=True)
    return int(np.diff(np.flatnonzero(fenced)).max())
