"""Frequency bands: which ones can show coupling, and the filter of each."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import fft, signal

from mne_fusion import toolkit

Bands = Sequence[Sequence[float]] | Sequence[float] | NDArray

_ORDER = 4
_RUNG_OUT = 1e-3
_FEWEST_CYCLES = 3
_PADS: dict[str, dict[str, Any]] = {
    "even": {"mode": "reflect"},
    "odd": {"mode": "reflect", "reflect_type": "odd"},
    "mean": {"mode": "constant"},
}


@dataclass(frozen=True)
class Band:
    """A pass band from ``low`` to ``high`` Hz, in data sampled at ``sfreq`` Hz."""

    low: float
    high: float
    sfreq: float

    def __str__(self) -> str:
        return f"({self.low:g}, {self.high:g}) Hz"

    @property
    def width(self) -> float:
        """The width of the pass band in Hz."""
        return self.high - self.low

    @cached_property
    def _design(self) -> tuple[NDArray, NDArray, float]:
        band = (self.low, self.high)
        return signal.butter(_ORDER, band, "bandpass", output="zpk", fs=self.sfreq)

    @property
    def filter_duration(self) -> float:
        """The seconds that the filter's slowest pole takes to ring out."""
        _, poles, _ = self._design
        return np.log(_RUNG_OUT) / np.log(np.abs(poles).max()) / self.sfreq

    @property
    def shortest_epoch(self) -> float:
        """The seconds needed to hold a few cycles, and to resolve the band."""
        return max(_FEWEST_CYCLES / self.low, 1 / self.width)

    def analytic(self, signals: NDArray, pad: str) -> NDArray:
        """Band-pass and Hilbert-transform the last axis, in one pair of FFTs.

        The filter is a Butterworth run forwards and backwards, like MNE's with
        ``method="iir"``. MNE's default FIR filter would let in much that lies outside
        the band: up to 125 Hz for (60, 100). The angle is 0 at a peak of the filtered
        signal, and the modulus is its envelope. Single precision is kept.

        ``pad`` continues the signal past its ends: by ``"even"`` or ``"odd"``
        reflection, or with its ``"mean"``.
        """
        n_times = signals.shape[-1]
        margin = min(round(self.filter_duration * self.sfreq), n_times - 1)
        padded = np.pad(
            signals - signals.mean(axis=-1, keepdims=True),
            [(0, 0)] * (signals.ndim - 1) + [(margin, margin)],
            **_PADS[pad],
        )
        n_fft = fft.next_fast_len(padded.shape[-1], real=True)
        _, response = signal.freqz_zpk(*self._design, fft.rfftfreq(n_fft), fs=1)
        spectrum = fft.rfft(padded, n_fft)
        spectrum *= (2 * np.abs(response) ** 2).astype(signals.dtype)
        return fft.ifft(spectrum, n_fft)[..., margin : margin + n_times]


def edges(bands: Sequence[Band]) -> NDArray:
    """Return the bands' edges in Hz, shape (n_bands, 2)."""
    return np.array([(band.low, band.high) for band in bands])


def too_narrow(phase_edges: NDArray, amplitude_edges: NDArray) -> NDArray:
    """Mark the pairs, shape (n_phase, n_amplitude), that filter the coupling away.

    Modulation at f Hz lies in side bands f Hz above and below the carrier.
    """
    needed = 2 * phase_edges.mean(axis=1)
    widths = np.diff(amplitude_edges).T
    return widths < needed[:, None] - 1e-9


def check_bands(
    phase_freqs: Bands, amplitude_freqs: Bands, info: mne.Info
) -> tuple[list[Band], list[Band]]:
    """Return the phase and the amplitude bands, if they can show coupling."""
    slow = _parse("phase_freqs", phase_freqs, info)
    fast = _parse("amplitude_freqs", amplitude_freqs, info)
    top, bottom = max(slow, key=lambda b: b.high), min(fast, key=lambda b: b.low)
    if bottom.low < top.high:
        raise ValueError(
            f"amplitude_freqs has {bottom}, which is not above {top} of phase_freqs. "
            "Give the slow rhythm as phase_freqs and faster bands as amplitude_freqs."
        )
    narrow = too_narrow(edges(slow), edges(fast))
    needed = 2 * edges(slow).mean(axis=1)
    for band, column in zip(fast, narrow.T, strict=True):
        if column.all():
            raise ValueError(
                f"amplitude_freqs has {band}, which is too narrow to show coupling. "
                f"Make it at least {needed.min():g} Hz wide: twice the phase frequency."
            )
    if narrow.any():
        toolkit.warn(
            f"In {narrow.sum()} of {narrow.size} pairs the amplitude band is too "
            "narrow (under twice the phase frequency), so coupling there can be "
            f"missed. Make the bands of amplitude_freqs {needed.max():g} Hz wide."
        )
    return slow, fast


def _parse(name: str, freqs: Bands, info: mne.Info) -> list[Band]:
    usage = (
        f"{name} must be a list of (low, high) bands in Hz, such as "
        f"[(4, 8), (8, 12)], got {freqs!r}."
    )
    try:
        pairs = np.atleast_2d(np.asarray(freqs, float))
    except (TypeError, ValueError):
        raise TypeError(usage) from None
    if pairs.ndim != 2 or pairs.shape[1] != 2 or not pairs.size:
        raise ValueError(usage)
    bands = [Band(low, high, info["sfreq"]) for low, high in pairs.tolist()]
    for band in bands:
        if not 0 < band.low < band.high:
            raise ValueError(
                f"{name} has {band}, which is too narrow, reversed or not positive. "
                "Give each band as (low, high) with 0 < low < high."
            )
        if band.high >= band.sfreq / 2:
            raise ValueError(
                f"{name} has {band}, which reaches the Nyquist frequency of "
                f"{band.sfreq / 2:g} Hz. Choose a band below it."
            )
    if len(np.unique(pairs.mean(axis=1))) < len(pairs):
        raise ValueError(
            f"{name} has bands with the same centre: {pairs.tolist()}. Results are "
            "labelled by the centre, so give such bands in separate calls."
        )
    for band in bands:
        if not info["highpass"] <= (band.low + band.high) / 2 <= info["lowpass"]:
            toolkit.warn(
                f"{name} has {band}, but the data was filtered to "
                f"{info['highpass']:g}-{info['lowpass']:g} Hz. Use data that still "
                "holds the band."
            )
            break
    return bands
