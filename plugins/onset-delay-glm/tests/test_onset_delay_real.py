from functools import partial

import mne
import numpy as np
import pytest
from mne.preprocessing import nirs
from mne_nirs.experimental_design import make_first_level_design_matrix
from mne_nirs.statistics import run_glm
from scipy.signal import butter, sosfiltfilt
from scipy.special import ndtr

import mne_fusion as mf

fit = partial(mf.compute_statistic, method="onset-delay-glm")


def read(path):
    raw = mne.io.read_raw(path, preload=True, verbose="error")
    return nirs.beer_lambert_law(nirs.optical_density(raw))


@pytest.fixture(scope="module")
def runs(data_dir):
    return [read(f) for f in sorted((data_dir / "nirs-tapping-flat").glob("*.fif"))]


def made_up(raw, rng):
    onsets = np.sort(rng.uniform(10, 360, 12))
    return raw.copy().set_annotations(mne.Annotations(onsets, 5, "made up"))


@pytest.mark.parametrize("band", [None, (0.01, 0.2)])
def test_made_up_onsets_are_rarely_significant(runs, band):
    rng, tables = np.random.default_rng(0), []
    for raw in runs:
        raw = raw.copy().filter(*band, method="iir") if band else raw.copy()
        # Six made-up conditions sample the null far better than one, at the same cost.
        onsets, names = np.sort(rng.uniform(5, 365, 36)), np.repeat(list("abcdef"), 6)
        raw.set_annotations(mne.Annotations(onsets, 5, rng.permutation(names)))
        tables.append(fit(raw, picks=raw.ch_names[::3], onset_delays=[0, 8]))
    assert np.mean([np.abs(result.t) > 3 for result in tables]) <= 0.02
    assert 0.01 < np.mean([result.p < 0.05 for result in tables]) <= 0.1


def test_real_tapping_is_found(runs):
    largest = [fit(raw, duration=5, picks="hbo").t.max() for raw in runs]
    assert np.sum(np.array(largest) > 3) >= 3


def test_planted_delays_come_back_from_real_noise(runs):
    raw = made_up(runs[0], np.random.default_rng(0))
    picks = np.flatnonzero(nirs.source_detector_distances(raw.info) > 0.02)[::3]
    truth = np.resize([0.0, 5.0, 10.0], len(picks))
    lags = raw.times[:, None] - raw.annotations.onset - truth[:, None, None]
    raw[picks] = raw.get_data(picks) + 0.2e-6 * (ndtr(lags - 3) - ndtr(lags - 8)).sum(
        -1
    )
    best = fit(raw, picks=picks, onset_delays=np.arange(-5, 15, 0.5)).best_delay()
    assert np.median(np.abs(best["onset_delay"] - truth)) <= 1
    assert np.mean((best["ci_low"] <= truth) & (truth <= best["ci_high"])) > 0.85
    assert best["beta"].median() == pytest.approx(0.2e-6, rel=0.2)


@pytest.mark.parametrize(("hrf", "delay"), [("spm", 0), ("glover", 5)])
def test_least_squares_equals_mne_nirs(runs, hrf, delay):
    raw = runs[0].copy().pick(range(4)).crop(20, 300)
    raw.annotations.description[::2] = "alt"
    options = {"duration": 5, "hrf": hrf, "short_channels": False}
    with pytest.warns(RuntimeWarning, match="noise to be white"):
        ours = fit(raw, noise_model="ols", onset_delays=[delay, 9], **options)
    raw.annotations.onset += delay
    design = make_first_level_design_matrix(raw, 5, hrf, high_pass=0.01)
    peer = run_glm(raw, design, noise_model="ols").data
    for index, name in enumerate(raw.ch_names):
        theta = peer[name].theta[:2, 0]
        np.testing.assert_allclose(ours.beta[:, index, 0, 0], theta, rtol=1e-6)
        t = [peer[name].t(column).item() for column in (0, 1)]
        np.testing.assert_allclose(ours.t[:, index, 0, 0], t, rtol=1e-6)


def test_a_low_pass_that_info_does_not_record_is_noticed(runs):
    low_pass = partial(sosfiltfilt, butter(4, 0.2, fs=5, output="sos"))
    raw = runs[0].copy().apply_function(low_pass)
    with pytest.warns(RuntimeWarning, match=r"no power above 0\.[12]"):
        result = fit(raw, duration=5, picks=raw.ch_names[:8])
    assert result.dof.max() < 2 * 0.25 * raw.times[-1]


def test_each_hand_favours_the_opposite_hemisphere(data_dir):
    raw = read(data_dir / "nirs-tapping-left-right/sub-1_raw.fif")
    result = fit(raw, picks="hbo", onset_delays=[5], contrasts="LEFT - RIGHT")
    t = result.count_significant().set_index(["condition", "region"])["mean_t"]
    assert t["LEFT - RIGHT", "right"] > t["LEFT - RIGHT", "left"]


@pytest.mark.parametrize(
    ("name", "lack"),
    [("neuro_run01", "flat 2-D layout"), ("sub-01_task-inclusion_nirs", "head coord")],
)
def test_snirf_files_run_and_say_what_they_lack(data_dir, name, lack):
    path = data_dir / "nirs-formats" / f"{name}.snirf"
    with pytest.raises(ValueError, match=r"raw intensity.*beer_lambert_law"):
        fit(mne.io.read_raw_snirf(path, verbose="error"))
    result = fit(read(path), picks="hbo")
    assert result.conditions == ["1", "2"]
    assert np.isfinite(result.t).all()
    assert len(result.plot_delays(show=False).axes) == 3
    with pytest.raises(ValueError, match=lack):
        result.count_significant()
