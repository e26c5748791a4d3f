"""Accuracy and speed of skin-pca and skin-nearest, on real recordings.

Set MNE_FUSION_TEST_DATA, and run ``python benchmarks/skin_regression.py``.
"""

import os
import warnings
from functools import partial
from itertools import product
from pathlib import Path

import mne
import numpy as np
import pandas as pd
from harness import peak_memory, timed
from mne.preprocessing.nirs import beer_lambert_law, optical_density
from mne_nirs.signal_enhancement import short_channel_regression
from nilearn.glm.first_level import compute_regressor

import mne_fusion as mf

METHODS = ["skin-pca", "skin-nearest"]
HRFS = [None, "glover", "glover + derivative + dispersion", "flexible"]
# The model, delay and duration of each planted response; the annotations say 5 s.
SHAPES = {
    "as modelled": ("glover", 0, 5),
    "SPM's shape": ("spm", 0, 5),
    "3 s late": ("glover", 3, 5),
    "lasts 12 s": ("glover", 0, 12),
}


def recover(hbo, onsets, shape, follows, method, hrf):
    """Return the median share of a planted response that is left, and any warning.

    The response is as large as the long channels' SD. Every channel also gets a wave of
    the same shape, ``follows`` SDs of the skin high, in proportion to the skin it sees.
    The cleaned recording without either is subtracted, as it has a response of its own.
    """
    model, delay, seconds = SHAPES[shape]
    blocks = np.array(np.broadcast_arrays(onsets + delay, seconds, 1.0))
    wave = compute_regressor(blocks, model, hbo.times, oversampling=5)[0][:, 0]
    wave /= wave.max()
    data, long = hbo.get_data(), ~mf.toolkit.find_short_channels(hbo.info)
    data -= data.mean(axis=1, keepdims=True)
    skin = np.median(data[~long] / data[~long].std(axis=1, keepdims=True), axis=0)
    gains = data @ skin / (len(skin) * skin.std())
    amplitude = np.median(data[long].std(axis=1))

    cleaned = []
    for added in [0 * gains, follows * gains + amplitude * long]:
        raw = mne.io.RawArray(data + np.outer(added, wave), hbo.info)
        raw.set_annotations(mne.Annotations(onsets, 5.0, "tap"))
        with warnings.catch_warnings(record=True, action="always") as caught:
            cleaned.append(mf.preprocess(raw, method, hrf=hrf).get_data()[long])
    slopes = np.polyfit(wave, (cleaned[1] - cleaned[0]).T, 1)[0]
    return np.median(slopes) / amplitude, bool(caught)


def accuracy(densities):
    """Print the worst error over the recordings, and how often there was a warning."""
    rows, left = [], []
    for density in densities:
        hbo = beer_lambert_law(density).pick("hbo").filter(0.01, 0.5)
        long = ~mf.toolkit.find_short_channels(hbo.info)
        timings = {
            "the real taps": hbo.annotations.onset - hbo.first_time,
            "other times": np.arange(15.0, 370, 37),
        }
        for method in METHODS:
            clean = mf.preprocess(hbo, method, duration=5.0).get_data()[long]
            ratios = clean.var(axis=1) / hbo.get_data()[long].var(axis=1)
            left.append((method, np.median(ratios)))
        cases = [(0, "as modelled"), *product([2], SHAPES)]
        for timing, (follows, shape), method, hrf in product(
            timings, cases, METHODS, HRFS
        ):
            share, warned = recover(hbo, timings[timing], shape, follows, method, hrf)
            error = 100 * abs(share - 1)
            rows.append((timing, follows, shape, method, str(hrf), error, warned))
    index = ["onsets", "follows", "response"]
    table = pd.DataFrame(rows, columns=[*index, "method", "hrf", "error", "warned"])
    print("Largest error of the amplitude (%), over recordings and both methods")
    print(table.pivot_table("error", index, "hrf", "max").round(1).to_string())
    print("\nShare of calls with a warning")
    print(table.pivot_table("warned", index, "hrf").round(2).to_string())
    print("\nShare of the long channels' variance that is left")
    variance = pd.DataFrame(left, columns=["method", "left"]).groupby("method")["left"]
    print(variance.agg(["min", "max"]).round(3).to_string())


def speed(density):
    """Print time and memory for an hour of optical density, beside mne-nirs."""
    hour = mne.concatenate_raws([density.copy() for _ in range(9)])
    calls = {
        "mne-nirs": partial(short_channel_regression, hour),
        **{m: partial(mf.preprocess, hour, m, duration=5.0) for m in METHODS},
    }
    print(f"\n{hour.duration:.0f} s, {hour.get_data().nbytes / 1e6:.0f} MB")
    times = {name: timed(call, repeat=5)[0] for name, call in calls.items()}
    for name, seconds in times.items():
        ratio, memory = seconds / times["mne-nirs"], peak_memory(calls[name])
        print(f"{name:13} {seconds:.3f} s, {ratio:.2f} of mne-nirs's, {memory:.0f} MB")


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)
    folder = Path(os.environ["MNE_FUSION_TEST_DATA"]) / "nirs-tapping-flat"
    runs = [optical_density(mne.io.read_raw(f)) for f in sorted(folder.glob("*.fif"))]
    accuracy(runs)
    speed(runs[0])
