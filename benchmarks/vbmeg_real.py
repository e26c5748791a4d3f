"""The solvers on real EEG: laterality of motor power, and false alarms of vbmeg-auto.

python benchmarks/vbmeg_real.py, with MNE_DATASETS_EEGBCI_PATH set.
"""

import mne
import numpy as np
from scipy import stats
from vbmeg_speed import real_eeg, real_raw

import mne_fusion as mf
from mne_fusion_vbmeg_prior import validation


def laterality(inverse, epochs):
    """Compare left-minus-right log power in the hand areas between the two fists."""
    data, power = epochs.copy().crop(0.5).get_data(), []
    for x in (-0.038, 0.038):
        near = (
            np.linalg.norm(inverse.cortex.positions - [x, -0.022, 0.056], axis=1) < 0.02
        )
        kernel = inverse.estimate(np.eye(64), np.zeros(64), np.flatnonzero(near))
        power.append(np.log(np.mean((kernel @ data) ** 2, axis=(1, 2))))
    difference, left_fist = np.subtract(*power), epochs.events[:, 2] == 1
    return stats.ttest_ind(difference[left_fist], difference[~left_fist]).statistic


def finds_a_source(inst, forward, noise_cov=None):
    """Tell whether vbmeg-auto is confident of anything."""
    return (
        len(mf.fit_inverse(inst, forward, noise_cov, method="vbmeg-auto").sources) > 0
    )


def main():
    """Print the figures."""
    epochs, forward, motor = real_eeg([3, 7, 11], (8, 30), -1.5, 3.5)
    for method in ("vbmeg", "vbmeg-auto", "minimum-norm"):
        options = {} if method == "minimum-norm" else {"tmin": 0.5}
        for prior in (motor, None):
            inverse = mf.fit_inverse(
                epochs, forward, prior=prior, method=method, **options
            )
            print(f"t = {laterality(inverse, epochs):.1f}: {inverse}", flush=True)

    forward, rng = (
        mne.convert_forward_solution(forward, True, True),
        np.random.default_rng(1),
    )
    alarms = [
        finds_a_source(
            validation.simulate(forward, amplitude=0, rng=rng).evoked, forward
        )
        for _ in range(100)
    ]
    print(f"Simulated noise: a confident source in {sum(alarms)} of 100")
    for band in ((1, 40), (8, 30)):
        raw, alarms = real_raw([3, 7, 11], band), []
        for _ in range(20):
            slots = np.arange(200, raw.n_times - 400, 200) + rng.integers(200)
            onsets = np.sort(rng.choice(slots, 40, replace=False))
            events = np.column_stack([onsets, 0 * onsets, 0 * onsets + 1])
            trials = mne.Epochs(raw, events, None, -0.5, 0.5, preload=True)
            cov, average = mne.compute_covariance(trials, tmax=0), trials.average()
            cases = [(trials, None), (average, cov), (average, None)]
            alarms.append(
                [finds_a_source(inst, forward, noise) for inst, noise in cases]
            )
        print(
            f"Made-up onsets, {band} Hz, of 20 (Epochs; Evoked with noise_cov; Evoked "
            f"alone): {np.sum(alarms, axis=0)}",
            flush=True,
        )


if __name__ == "__main__":
    mne.set_log_level("error")
    main()
