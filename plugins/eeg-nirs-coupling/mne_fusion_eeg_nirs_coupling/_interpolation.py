"""Read signals between their samples."""

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, sparse, special

_HALF_WIDTH = 8
_KAISER_BETA = 7.0
_CHUNK = 2**15


def _nearest_samples(positions: NDArray, n_times: int) -> NDArray:
    return np.rint(positions).astype(int).clip(0, n_times - 1)


def _sinc_weights(positions: NDArray, n_taps: int) -> sparse.csr_array:
    """Return a Kaiser-windowed sinc for each position, shape (n_positions, n_taps)."""
    taps = np.floor(positions).astype(int)[:, None] + np.arange(
        1 - _HALF_WIDTH, 1 + _HALF_WIDTH
    )
    lags = taps - positions[:, None]
    taper = special.i0(_KAISER_BETA * np.sqrt(1 - (lags / _HALF_WIDTH) ** 2))
    weights = np.sinc(lags) * taper
    weights /= weights.sum(axis=1, keepdims=True)
    starts = np.arange(0, taps.size + 1, taps.shape[1])
    return sparse.csr_array(
        (weights.ravel(), taps.clip(0, n_taps - 1).ravel(), starts),
        shape=(len(positions), n_taps),
    )


def interpolate_signals(data: NDArray, positions: NDArray, good: NDArray) -> NDArray:
    """Interpolate signals without smoothing them or spreading their artefacts.

    Linear interpolation would damp the noise more at some times than at others, as the
    two clocks slide past each other.

    Parameters
    ----------
    data : array, shape (n_channels, n_times)
        The signals.
    positions : array, shape (n_positions,)
        Rising, fractional sample numbers. Those outside the data get its end values.
    good : array of bool, shape (n_times,)
        Near samples that are not good or not finite, the nearest sample is taken.

    Returns
    -------
    data : array, shape (n_channels, n_positions)
        The signals at those positions.
    """
    n_times = data.shape[1]
    safe = ndimage.minimum_filter1d(good, 2 * _HALF_WIDTH + 1, mode="constant")
    output = np.empty((len(data), len(positions)), data.dtype)
    for start in range(0, len(positions), _CHUNK):
        chunk = slice(start, start + _CHUNK)
        nearest = _nearest_samples(positions[chunk], n_times)
        first = max(nearest[0] - _HALF_WIDTH, 0)
        part = data[:, first : nearest[-1] + _HALF_WIDTH + 1]
        smooth = part @ _sinc_weights(positions[chunk] - first, part.shape[1]).T
        usable = safe[nearest] & np.isfinite(smooth)
        output[:, chunk] = np.where(usable, smooth, data[:, nearest])
    return output


def move_codes(codes: NDArray, positions: NDArray) -> NDArray:
    """Move a trigger channel to new sample times, keeping its values and every pulse.

    Parameters
    ----------
    codes : array, shape (n_times,)
        The channel.
    positions : array, shape (n_positions,)
        Rising, fractional sample numbers.

    Returns
    -------
    codes : array, shape (n_positions,)
        The channel at those positions.
    """
    nearest = _nearest_samples(positions, len(codes))
    moved = codes[nearest]
    # A fast clock has samples to spare, and one of them may hold a whole pulse.
    for gap in np.flatnonzero(np.diff(nearest) > 1):
        before, skipped, after = codes[nearest[gap] : nearest[gap] + 3]
        if skipped not in (before, after):
            moved[gap + 1] = skipped
    return moved
