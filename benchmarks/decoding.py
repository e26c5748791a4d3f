"""Speed, false positives and real-data accuracy of the SVM decoder.

Run ``python benchmarks/decoding.py [part ...]``. The parts are speed, null,
null-sources, blocks, sets and real.
"""

import os
import sys
from pathlib import Path

import mne
import numpy as np
from harness import peak_memory, timed
from mne.decoding import SlidingEstimator
from scipy import stats
from sklearn.model_selection import StratifiedKFold
from sklearn.svm import SVC

import mne_fusion as mf

AMPLITUDE = dict(baseline=(None, 0), tmin=0, tmax=1)
POWER = dict(features="band-power", tmin=0.5, tmax=3.5)


def motor_epochs(runs):
    """Cut the real EEG's trials, 15 from each run."""
    folder = Path(os.environ["MNE_FUSION_TEST_DATA"])
    folder /= "MNE-eegbci-data/files/eegmmidb/1.0.0/S001"
    raws = [mne.io.read_raw_edf(folder / f"S001R{run:02}.edf") for run in runs]
    raw = mne.concatenate_raws(raws).load_data()
    mne.datasets.eegbci.standardize(raw)
    raw.drop_channels(["T9", "T10"])  # the two that the template cap below lacks
    raw.set_montage("fsaverage_1005").set_eeg_reference()
    return mne.Epochs(raw, None, ["T1", "T2"], -1, 4, baseline=None, preload=True)


def template_forward(step=1):
    """Give the template's forward model, with about one source in ``step``."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    info = mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")
    vertices = [np.arange(10240 // step + 2)] * 2
    stc = mne.SourceEstimate(np.zeros((2 * len(vertices[0]), 1)), vertices, 0, 1)
    return mne.forward.restrict_forward_to_stc(mf.datasets.template_forward(info), stc)


def paper_sized(correlated):
    """Simulate 180 trials of three classes on 160 channels, from -0.7 to 0.5 s."""
    rng = np.random.default_rng(0)
    times, y = np.arange(-700, 501) / 1000, np.arange(180) % 3
    data = rng.standard_normal((180, 160, len(times)))
    mixing = rng.standard_normal((160, 160)) / np.arange(1, 161)
    slow = np.sinc(np.linspace(0, 24, len(times)) - np.arange(25)[:, None])
    fields = 0.04 * rng.standard_normal((3, 160, 1))
    for trial, label in zip(data, y, strict=True):
        if correlated:
            trial += (mixing @ rng.standard_normal((160, 25))) @ slow
        trial += fields[label] * np.exp(-(((times - 0.15) / 0.15) ** 2))
    info = mne.create_info(160, 1000.0, "mag")
    data *= 1e-13
    return mne.EpochsArray(data, info, tmin=-0.7), y


def peer_features(epochs):
    """Compute the paper's features by hand."""
    data = epochs.get_data(copy=False)
    means = np.stack([data[..., s : s + 50].mean(-1) for s in range(200, 1151, 25)], -1)
    rest = data[..., :201]
    return (means - rest.mean(-1, keepdims=True)) / rest.std(-1, keepdims=True)


def peer(features, y):
    """Predict with MNE's sliding estimator."""
    predictions = np.empty((len(y), features.shape[-1]), int)
    for train, test in StratifiedKFold(10, shuffle=True, random_state=0).split(y, y):
        model = SlidingEstimator(SVC(kernel="linear")).fit(features[train], y[train])
        predictions[test] = model.predict(features[test])
    return predictions


def speed(n_permutations=50):
    """Compare with the peer, which is given its features for free."""
    options = dict(baseline=(None, -0.5), tmin=-0.5, tmax=0.5, sliding=True, rng=0)
    for correlated in (False, True):
        epochs, y = paper_sized(correlated)
        features = peer_features(epochs)
        shuffled = np.random.default_rng(0).permutation(y)

        def ours(n=None, epochs=epochs, y=y):
            return mf.decode(epochs, y, n_permutations=n, **options)

        slow, expected = timed(lambda f=features, y=y: peer(f, y))
        slow_null, _ = timed(lambda f=features, y=shuffled: peer(f, y))
        fast, result = timed(ours, repeat=2)
        fast_null, _ = timed(lambda: ours(n_permutations))
        looped = slow + n_permutations * slow_null
        print(
            f"{'Correlated' if correlated else 'White'} noise: "
            f"{np.sum(result.predictions != expected)} of {expected.size} predictions "
            f"differ; {fast:.2f} s against {slow:.2f} s ({slow / fast:.1f} times); "
            f"{n_permutations} permutations {fast_null:.1f} s against {looped:.0f} s "
            f"extrapolated ({looped / fast_null:.0f} times); "
            f"{peak_memory(lambda: ours(3)):.0f} MB"
        )


def false_positives(name, epochs, n_shuffles, **options):
    """Print how often shuffled labels are called significant."""
    rng = np.random.default_rng(0)
    y = (epochs[0] if isinstance(epochs, list) else epochs).events[:, 2]
    y, rows = options.pop("y", y), []
    for _ in range(n_shuffles):
        shuffled = rng.permutation(y)
        result = mf.decode(epochs, shuffled, n_permutations=19, rng=rng, **options)
        n_correct = np.round(result.accuracy * len(y))
        binomial = stats.binom.sf(n_correct - 1, len(y), result.chance) <= 0.05
        found = np.min(result.p_value) <= 0.05
        rows.append([np.mean(result.accuracy), result.chance, binomial.mean(), found])
    print(
        "{}: accuracy {:.1%} (chance {:.1%}); false positives: binomial {:.1%} per "
        "window, permutations {:.1%} in any window".format(
            name, *np.mean(rows, axis=0)
        ),
        f"({n_shuffles} shuffles)",
    )


def short_epochs():
    """Give the real EEG's first second, at half the rate, for quick repetitions."""
    return motor_epochs([3, 7, 11]).crop(-0.5, 1).resample(80)


def null(n_shuffles=200):
    """Shuffle the labels of the real EEG."""
    epochs = short_epochs()
    slow = np.random.default_rng(1).normal(0, 1e-6, (len(epochs), 12, 50))
    nirs = mne.EpochsArray(slow, mne.create_info(12, 5.0, "hbo"), epochs.events)
    modes = {
        "Amplitude": AMPLITUDE,
        "Time course": AMPLITUDE | dict(sliding=True, window=0.2, step=0.2),
        "Runs held out": AMPLITUDE | dict(groups=np.arange(45) // 15),
        "Unbalanced": AMPLITUDE | dict(y=np.arange(45) < 12),
        "Band power": dict(features="band-power", tmin=0),
    }
    for name, options in modes.items():
        false_positives(name, epochs, n_shuffles, **options)
    false_positives("With simulated fNIRS", [epochs, nirs], n_shuffles, tmin=0, cv=5)


def null_sources(n_shuffles=100):
    """Shuffle the labels of the real EEG, and decode from 324 sources."""
    epochs, forward = short_epochs(), template_forward(64)
    options = dict(forward=forward, cv=3, window=0.25, **AMPLITUDE)
    false_positives("Currents, VBMEG", epochs, n_shuffles, **options)


def blocks(n_repeats=300):
    """Decode noise in 12 blocks of one class each, whose trials share an offset."""
    rng, info = np.random.default_rng(0), mne.create_info(60, 100.0, "eeg")
    for cv, sizes in ((6, [4] * 12), (4, [3, 4, 7] * 4), (10, [4] * 12)):
        groups, found = np.repeat(range(12), sizes), []
        for _ in range(n_repeats):
            data = rng.standard_normal((len(groups), 60, 1))
            data += 0.5 * rng.standard_normal((12, 60, 1))[groups]
            y = rng.permutation(np.arange(12) % 2)[groups]
            options = dict(groups=groups, cv=cv, n_permutations=19, rng=rng)
            result = mf.decode(mne.EpochsArray(data, info), y, **options)
            n_correct = round(result.accuracy * len(y))
            binomial = stats.binom.sf(n_correct - 1, len(y), result.chance)
            found.append([binomial <= 0.05, result.p_value <= 0.05])
        print(
            "{} folds, blocks of {} trials: binomial {:.1%}, permutations "
            "{:.1%}".format(cv, sorted(set(sizes)), *np.mean(found, axis=0))
        )


def sets(n_repeats=200):
    """Compare channel sets when all channels are alike: empty, or informative."""
    rng, y = np.random.default_rng(0), np.arange(100) % 2
    info = mne.create_info(24, 100.0, "eeg")
    for effect, n_chosen in ((0, 4), (0, 12), (0.4, 4)):
        found = 0
        for _ in range(n_repeats):
            data = rng.standard_normal((100, 24, 10))
            data[..., 5:] += effect * y[:, None, None]
            result = mf.compute_statistic(
                mne.EpochsArray(data, info),
                "channel-set-comparison",
                picks=list(range(n_chosen)),
                y=y,
                baseline=(0, 0.04),
                tmin=0.05,
                n_sets=5,
                rng=rng,
            )
            found += result.p_value <= 0.05
        print(f"Effect {effect}, {n_chosen} of 24 channels: {found / n_repeats:.1%}")


def real():
    """Decode the real EEG at the sensors and from 20,484 sources."""
    forward = template_forward()
    tasks = {"Left, right": ([3, 7, 11], AMPLITUDE), "Hands, feet": ([5, 9, 13], POWER)}
    for task, (runs, options) in tasks.items():
        epochs = motor_epochs(runs)
        result = mf.decode(epochs, groups=np.arange(45) // 15, **options)
        print(f"{task}, sensors, runs held out: {result.summary()}")
        for solver in (None, "minimum-norm", "vbmeg"):
            model = dict(forward=forward, solver=solver) if solver else {}
            seconds, result = timed(
                lambda e=epochs, o=options | model: mf.decode(e, rng=0, **o)
            )
            print(f"{task}, {solver or 'sensors'}: {result.summary()}, {seconds:.1f} s")


if __name__ == "__main__":
    mne.set_log_level("warning")
    for part in sys.argv[1:] or [
        "speed",
        "null",
        "null-sources",
        "blocks",
        "sets",
        "real",
    ]:
        globals()[part.replace("-", "_")]()
