"""Standardised log Morlet power (the paper's Eqs. 1 and 2), a frequency at a time."""

from collections.abc import Iterator

import numpy as np
from mne.time_frequency import morlet
from numpy.typing import NDArray
from scipy import fft
from scipy.ndimage import maximum_filter1d

_BANDWIDTH = 14  # a wavelet's band, in its standard deviations in frequency
_LOWEST_RATE = 10.0  # Hz
_REACH = 3  # how far a bad sample spreads, in standard deviations in time


def log_power(
    data: NDArray,
    good: NDArray,
    sfreq: float,
    freqs: NDArray,
    n_cycles: NDArray,
    *,
    decimate: bool,
) -> Iterator[tuple[NDArray, int]]:
    """Yield the detrended and z-scored log power at each frequency in turn.

    Parameters
    ----------
    data : array, shape (n_channels, n_times)
        The EEG.
    good : array of bool, shape (n_times,)
        The samples to use. Power within a wavelet's reach of the others is left out
        of the trend, the mean and the deviation, and set to zero.
    sfreq : float
        The sampling rate in Hz.
    freqs, n_cycles : array, shape (n_freqs,)
        The wavelets' frequencies and widths.
    decimate : bool
        Whether to give no more samples than a wavelet's band needs. Those samples are
        exact: the band is cut out of the spectrum before the inverse transform.

    Yields
    ------
    power : array, shape (n_channels, ceil(n_times / decim))
        The power at every ``decim``-th sample.
    decim : int
        The step.
    """
    n_times = data.shape[1]
    _check_wavelets(sfreq, freqs, n_cycles, n_times)
    wavelets = morlet(sfreq, freqs, n_cycles, zero_mean=True)
    rates = np.maximum(_BANDWIDTH * freqs / n_cycles, _LOWEST_RATE)
    decims = 2 ** np.log2(sfreq / rates).clip(0).astype(int) if decimate else [1]
    decims = np.broadcast_to(decims, len(freqs)).tolist()
    padded = n_times + max(map(len, wavelets))
    n_fft = max(decims) * fft.next_fast_len(-(-padded // max(decims)))

    # Scale and offset drop out of z-scores, and would cost single precision dearly.
    spectra = np.empty((len(data), n_fft), np.complex64)
    for spectrum, channel in zip(spectra, data, strict=True):
        spectrum[:] = fft.fft((channel - channel.mean()) / channel.std(), n_fft)
    del data, channel  # so that the caller can free the recording

    for freq, cycles, wavelet, decim in zip(
        freqs, n_cycles, wavelets, decims, strict=True
    ):
        centred = np.roll(
            np.pad(wavelet, (0, n_fft - len(wavelet))), -(len(wavelet) // 2)
        )
        size = n_fft // decim
        band = (round(freq / sfreq * n_fft) - size // 2 + np.arange(size)) % n_fft
        product = spectra.take(band, axis=1)
        product *= fft.fft(centred)[band].astype(np.complex64)
        power = np.abs(fft.ifft(product, overwrite_x=True)[:, : -(-n_times // decim)])
        del product
        # Up to a factor, this is log10 of the squared magnitude.
        np.log(np.maximum(power, np.finfo(np.float32).tiny, out=power), out=power)

        reach = round(_REACH * cycles / (2 * np.pi * freq) * sfreq)
        clear = good if good.all() else ~maximum_filter1d(~good, 2 * reach + 1)
        if clear[::decim].sum() < 3:
            raise ValueError(
                f"No {freq:.3g} Hz wavelet fits between the BAD_ annotations. Raise "
                "the lowest of freqs, or mark less as bad."
            )
        _standardize(power, clear[::decim])
        yield power, decim


def _standardize(power: NDArray, clear: NDArray) -> None:
    """Detrend and z-score each row over the clear samples, in place."""
    level = clear / np.sqrt(clear.sum())
    ramp = (np.arange(len(clear)) - np.flatnonzero(clear).mean()) * clear
    trends = np.array([level, ramp / np.linalg.norm(ramp)], np.float32)
    power[:, ~clear] = 0
    for row in power:
        row -= (trends @ row) @ trends
        row /= np.sqrt(row @ row / clear.sum())


def _check_wavelets(
    sfreq: float, freqs: NDArray, n_cycles: NDArray, n_times: int
) -> None:
    if freqs.max() >= sfreq / 2:
        raise ValueError(
            f"freqs reaches {freqs.max():g} Hz, but a recording at {sfreq:g} Hz holds "
            f"only frequencies below {sfreq / 2:g} Hz. Give lower freqs."
        )
    seconds = 10 * (n_cycles / (2 * np.pi * freqs)).max()
    if seconds > n_times / sfreq:
        raise ValueError(
            f"The longest wavelet ({seconds:.3g} s) is longer than the recording "
            f"({n_times / sfreq:.3g} s). Raise freqs or lower n_cycles."
        )
