import mne
import numpy as np
import pytest
from scipy import fft, linalg, signal

import mne_fusion as mf
from mne_fusion_vbmeg_prior import validation
from mne_fusion_vbmeg_prior._solvers.signal import cosine_variances


@pytest.fixture(scope="module")
def fixed(forward, coarsen):
    return mne.convert_forward_solution(coarsen(forward, 2562), True, True)


def fit(inst, forward, prior=None):
    return mf.fit_inverse(inst, forward, prior=prior, method="vbmeg-auto")


def background(fixed, n_trials, rng):
    """Return trials of red noise from the whole cortex and the sensors."""
    gain = fixed["sol"]["data"].astype(float)
    root = np.linalg.cholesky(0.4e-9**2 * gain @ gain.T + 1e-12 * np.eye(64))
    return (
        root
        @ signal.lfilter([0.6], [1, -0.8], rng.standard_normal((n_trials, 64, 250)))[
            ..., 50:
        ]
    )


def test_cosine_variances_equal_the_transformed_covariance():
    autocovariance = 0.9 ** np.arange(30) * np.cos(np.arange(30) / 2)
    expected = np.diag(fft.dctn(linalg.toeplitz(autocovariance), norm="ortho"))
    np.testing.assert_allclose(cosine_variances(autocovariance), expected)


def test_a_source_that_the_prior_misses_is_still_found(fixed):
    setting = dict(n_pairs=4, prior="missing", n_trials=20, rng=0)
    auto, plain = (
        validation.evaluate(fixed, m, **setting) for m in ("vbmeg-auto", "vbmeg")
    )
    assert auto["error_s2"].mean() < min(0.005, plain["error_s2"].mean() / 2)


def test_weak_data_falls_back_on_the_prior(fixed):
    scores = validation.evaluate(fixed, "vbmeg-auto", n_pairs=4, radius=0.008, rng=0)
    assert scores[["error_s1", "error_s2"]].to_numpy().mean() < 0.008


def test_agreement_tells_a_right_prior_from_a_wrong_and_a_blind_one(fixed):
    simulation = validation.simulate(fixed, n_trials=100, rng=3)
    right = validation.simulated_prior(simulation, radius=0.012)
    elsewhere = validation.simulated_prior(
        validation.simulate(fixed, rng=4), radius=0.012
    )
    blind = mf.Prior.from_forward(fixed, elsewhere.activity, elsewhere.activity > 0)
    # With two sources and a flat prior on the share, Laplace's rule gives 3/4 and 1/4.
    for prior, expected in [(right, 0.75), (elsewhere, 0.25), (blind, 0.5)]:
        inverse = fit(simulation.evoked, fixed, prior)
        assert inverse.prior_agreement == pytest.approx(expected, abs=0.02)
        found = inverse.sources[["x", "y", "z"]].to_numpy()
        truth = simulation.cortex.positions[simulation.sources]
        assert np.linalg.norm(found[:, None] - truth, axis=2).min(axis=0).max() < 0.008


@pytest.mark.parametrize("n_trials", [1, 20])
def test_pure_noise_gives_no_confident_source(fixed, eeg_info, n_trials):
    rng = np.random.default_rng(0)
    alarms = 0
    for _ in range(6):
        epochs = mne.EpochsArray(background(fixed, n_trials, rng), eeg_info, tmin=-0.4)
        alarms += len(fit(epochs.apply_baseline(), fixed).sources) > 0
    assert alarms <= 1


def test_a_suppressed_rhythm_is_found_as_a_decrease(fixed, eeg_info):
    rng, cortex = np.random.default_rng(0), mf.toolkit.Cortex.from_forward(fixed)
    source = np.linalg.norm(cortex.positions - [-0.038, -0.022, 0.056], axis=1).argmin()
    rhythm = 20e-9 * rng.standard_normal((40, 1, 200)) * np.repeat([1, 0.4], 100)
    data = background(fixed, 40, rng) + fixed["sol"]["data"][:, [source]] * rhythm
    (found,) = fit(
        mne.EpochsArray(data, eeg_info, tmin=-0.4), fixed
    ).sources.itertuples()
    assert (found.hemi, found.change) == ("lh", "decrease")
    assert (
        np.linalg.norm(cortex.positions[source] - [found.x, found.y, found.z]) < 0.015
    )


def planted(fixed, eeg_info, waveform, seed):
    """Return an average with a source under C3, and the distances to it."""
    positions = mf.toolkit.Cortex.from_forward(fixed).positions
    source = np.linalg.norm(positions - [-0.038, -0.022, 0.056], axis=1).argmin()
    data = background(fixed, 1, np.random.default_rng(seed))[0] / 5
    data += np.outer(fixed["sol"]["data"][:, source], waveform)
    distance = np.linalg.norm(positions - positions[source], axis=1)
    return mne.EvokedArray(data, eeg_info, tmin=-0.4, nave=25), distance


def test_weak_data_falls_back_on_a_prior_that_sees_little_cortex(fixed, eeg_info):
    errors = []
    for seed in range(5):
        evoked, distance = planted(fixed, eeg_info, np.zeros(200), seed)
        prior = mf.Prior.from_forward(fixed, distance < 0.012, distance < 0.03)
        stc = fit(evoked, fixed, prior).apply(evoked)
        errors.append(distance[np.linalg.norm(stc.data, axis=1).argmax()])
    assert np.median(errors) < 0.012


def test_a_spike_of_one_sample_is_found_in_a_long_window(fixed, eeg_info):
    for seed in range(3):
        evoked, distance = planted(fixed, eeg_info, 22e-9 * np.eye(200)[150], seed)
        inverse = fit(evoked, fixed)
        assert len(inverse.sources) == 1
        assert distance[inverse.apply(evoked).data[:, 150].argmax()] < 0.008
