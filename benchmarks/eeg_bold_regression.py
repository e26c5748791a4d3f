"""Speed, memory, artefact removal and calibration of eeg-bold-regression.

Run ``python benchmarks/eeg_bold_regression.py [speed] [artifacts] [null] [follower]``.
"""

import os
import sys
import warnings

import mne
import numpy as np
import pandas as pd
from harness import peak_memory, timed
from nilearn import signal
from nilearn.glm.first_level import compute_regressor, spm_hrf
from scipy.signal import detrend, hilbert, oaconvolve
from scipy.stats import zscore

import mne_fusion as mf
from mne_fusion_eeg_bold_regression._examples import add_artifacts, subject


def fit(raw, **options):
    """Fit one subject."""
    return mf.compute_statistic(raw, "eeg-bold-regression", **options)


def speed():
    """Compare with compute_tfr, convolution and regression at the paper's size."""
    rng = np.random.default_rng(0)
    info = mne.create_info(62, 200.0, "eeg")
    raw = mne.io.RawArray(rng.normal(0, 1e-5, (62, 240_000)), info)
    bold, triggers = rng.normal(size=(400, 7)), 600 * np.arange(400)

    def peer():
        design = zscore(
            signal.clean(bold, t_r=3, high_pass=1 / 120, low_pass=0.1, standardize=None)
        )
        betas = []
        for name in raw.ch_names:  # all at once would take 3.6 GB for each copy
            tfr = raw.compute_tfr("morlet", np.geomspace(2, 50, 30), picks=name)
            power = zscore(detrend(np.log10(tfr.data[0])), axis=-1)
            slow = oaconvolve(power, spm_hrf(1.0, 200)[None], axes=-1)[:, triggers]
            betas.append(np.linalg.lstsq(design, slow.T)[0])
        return np.stack(betas, axis=1)

    def ours():
        return fit(raw, bold=bold, t_r=3, tr_events=triggers)

    (seconds, result), (theirs, beta) = timed(ours, 2), timed(peer)
    print(f"fit {seconds:.1f} s, peer {theirs:.1f} s: {theirs / seconds:.1f} times")
    print(
        f"r with the peer: {np.corrcoef(beta.ravel(), result.beta.ravel())[0, 1]:.4f}"
    )
    print(f"memory beyond the {raw.get_data().nbytes / 1e6:.0f} MB recording:")
    print(f"  fit {peak_memory(ours):.0f} MB")
    print(f"  reconstruct {peak_memory(lambda: result.reconstruct(raw)):.0f} MB")


def artifacts():
    """Correlate instantaneous 8-30 Hz power of real EEG, before and after."""
    path = os.environ["MNE_FUSION_TEST_DATA"]
    (fname,) = mne.datasets.eegbci.load_data(1, [7], path=path, update_path=False)
    original = mne.io.read_raw_edf(fname, preload=True).crop(1, 124)

    def power(raw):
        return np.abs(hilbert(raw.copy().pick("eeg").filter(8, 30).get_data())) ** 2

    truth, edge = power(original), 10 * int(original.info["sfreq"])
    spans = {"all": np.s_[:], "first 10 s": np.s_[:edge], "last 10 s": np.s_[-edge:]}
    for name, t_r, jitter, options in [
        ("TR 2 s", 2, 0, {}),
        ("TR 3 s", 3, 0, {}),
        ("TR 2 s, jittered and missing triggers", 2, 3, {}),
        ("TR 2 s, n_components=4", 2, 0, dict(n_components=4)),
    ]:
        raw, triggers = add_artifacts(original, t_r)
        if jitter:
            shifts = np.random.default_rng(0).integers(
                -jitter, jitter + 1, len(triggers)
            )
            triggers = np.delete(triggers + shifts, [0, 20, 21])
        cleaned = power(
            mf.preprocess(raw, "mr-artifacts", tr_events=triggers, **options)
        )
        print(name)
        for label, span in spans.items():
            r = np.corrcoef(truth[:, span], cleaned[:, span]).diagonal(len(truth))
            print(f"  {label}: median {np.median(r):.3f}, worst channel {r.min():.3f}")


def null_subject(rng):
    """Give a subject whose BOLD follows a task, and whose EEG is correlated noise."""
    info = mne.create_info(16, 50.0, "eeg")
    mixing = np.eye(16) + 0.3 * rng.normal(size=(16, 16))
    fitted, other = (
        mne.io.RawArray(mixing @ rng.normal(0, 1e-5, (16, 10_000)), info) for _ in "ab"
    )
    cues, hands = 4 + 4.5 * np.arange(40), rng.permutation([1, 2] * 20)
    bold = pd.DataFrame()
    for hand, region in ((1, "a"), (2, "b")):
        blocks = [cues[hands == hand], np.ones(20), np.ones(20)]
        response = compute_regressor(blocks, "spm", 2.0 * np.arange(100))[0][:, 0]
        bold[region] = zscore(response) + rng.normal(0, 0.7, 100)
    result = fit(
        fitted, bold=bold, t_r=2, tr_events=100 * np.arange(100), freqs=[5, 8, 12, 18]
    )
    events = np.c_[50 * cues, 0 * cues, hands].astype(int)
    return result, *(
        result.reconstruct_epochs(raw, events, decim=10) for raw in (fitted, other)
    )


def null(n_subjects=420, n_studies=200):
    """Count the false discoveries of 14-subject studies drawn from a pool."""
    rng = np.random.default_rng(0)
    pool = [null_subject(rng) for _ in range(n_subjects)]
    rates = []
    for _ in range(n_studies):
        chosen = [pool[i] for i in rng.choice(n_subjects, 14, replace=False)]
        fits, fitted, held_out = zip(*chosen, strict=True)
        test = dict(method="eeg-bold-group", rng=rng)
        paper = mf.compute_statistic(fits, **test)
        region = mf.compute_statistic(
            fits, correction="fdr-region", n_bootstraps=5000, **test
        )
        test["contralateral"] = {"1": "a", "2": "b"}
        rates.append(
            {
                "uncorrected p <= 0.05": (paper.p <= 0.05).mean(),
                "fdr, per region and frequency": paper.significant.any(axis=1).mean(),
                "fdr, anywhere in a study": paper.significant.any(),
                "fdr-region, per region": region.significant.any(axis=(1, 2)).mean(),
                "laterality, held-out run": mf.compute_statistic(
                    held_out, **test
                ).significant.any(),
                "laterality, fitted run": mf.compute_statistic(
                    fitted, **test
                ).significant.any(),
            }
        )
    print(pd.DataFrame(rates).mean().to_string())


def follower():
    """Show what a follower is given when the origin's BOLD is measured with noise."""
    rng = np.random.default_rng(0)
    runs = [subject(seed) for seed in range(14)]
    for noise, ridge in ((0, None), (0.5, None), (1, None), (0, 0.1)):
        betas = []
        for raw, options in runs:
            bold = options["bold"].copy()
            bold["motor"] += rng.normal(0, noise * bold["motor"].std(), len(bold))
            betas.append(
                fit(raw, **options | dict(bold=bold, ridge=ridge)).beta[:, 0, 1]
            )
        origin, other = np.mean(betas, axis=0)
        print(f"{noise=} {ridge=}: origin {origin:.2f}, follower {other:.2f}")


if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore", RuntimeWarning)  # some faults are planted
    parts = {part.__name__: part for part in (speed, artifacts, null, follower)}
    for name in sys.argv[1:] or parts:
        parts[name]()
