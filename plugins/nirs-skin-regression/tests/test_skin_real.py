"""Planted responses in real skin signals."""

import mne
import numpy as np
import pytest
from mne.preprocessing.nirs import (
    beer_lambert_law,
    optical_density,
    source_detector_distances,
)
from nilearn.glm.first_level import compute_regressor
from scipy.spatial import KDTree

import mne_fusion as mf

METHODS = ["skin-pca", "skin-nearest"]


@pytest.fixture(scope="module", params=["1_run-1", "1_run-2", "2_run-1", "2_run-2"])
def hbo(request, data_dir):
    raw = mne.io.read_raw(data_dir / f"nirs-tapping-flat/sub-{request.param}_raw.fif")
    raw.crop(5, 385)  # the ends ring, and the filter would spread that over a minute
    return beer_lambert_law(optical_density(raw)).pick("hbo").filter(0.01, 0.5)


def tapping_wave(raw):
    onsets = raw.annotations.onset - raw.first_time
    blocks = np.array(np.broadcast_arrays(onsets, 5.0, 1.0))
    wave = compute_regressor(blocks, "glover", raw.times, oversampling=10)[0][:, 0]
    return wave / wave.max()


def plant(raw, amplitudes, wave):
    raw = raw.copy()
    raw[:] = raw.get_data() + np.outer(amplitudes, wave)
    return raw


@pytest.mark.filterwarnings("ignore:The cleaned responses")
@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("follows", [0, 2])
def test_a_planted_response_comes_back_within_a_tenth(hbo, method, follows):
    wave, data = tapping_wave(hbo), hbo.get_data()
    long = source_detector_distances(hbo.info) > 0.02
    skin = data[~long].mean(axis=0)
    gains = np.polyfit(skin / skin.std(), data.T, 1)[0]
    amplitude = np.median(data[long].std(axis=1))
    planted = plant(hbo, follows * gains + amplitude * long, wave)

    def recovered(**options):
        # The recording has a response of its own, which the difference takes out.
        a, b = (mf.preprocess(x, method, **options).get_data() for x in (planted, hbo))
        return np.median(np.polyfit(wave, (a - b)[long].T, 1)[0]) / amplitude

    assert recovered(duration=5.0) == pytest.approx(1, abs=0.1)
    assert recovered(hrf="flexible") == pytest.approx(1, abs=0.1)
    if follows:
        assert recovered(hrf=None) < 0.8


@pytest.mark.parametrize("options", [{"duration": 5.0}, {"hrf": "flexible"}])
def test_skin_nearest_recovers_a_response_under_its_short_channels_skin(hbo, options):
    wave, data = tapping_wave(hbo), hbo.get_data()
    long = source_detector_distances(hbo.info) > 0.02
    places = np.array([channel["loc"][:3] for channel in hbo.info["chs"]])
    amplitude = np.median(data[~long].std(axis=1))
    data[~long] += 2 * amplitude * wave
    nearest = KDTree(places[~long]).query(places[long])[1]
    data[long] = 0.7 * data[~long][nearest] + amplitude * wave
    planted = hbo.copy()
    planted[:] = data
    clean = mf.preprocess(planted, "skin-nearest", **options).get_data()[long]
    found = np.polyfit(wave, clean.T, 1)[0] / amplitude
    assert np.median(found) == pytest.approx(1, abs=0.1)


# An unbiased weight passes on more of one short channel's noise than least squares.
@pytest.mark.parametrize(
    ("method", "most"), [("skin-pca", 2 / 3), ("skin-nearest", 0.8)]
)
def test_real_variance_goes_with_no_options(hbo, method, most):
    with pytest.warns(RuntimeWarning, match="'tap' have a duration of zero"):
        clean = mf.preprocess(hbo, method)
    long = source_detector_distances(hbo.info) > 0.02
    left = clean.get_data()[long].var(axis=1) / hbo.get_data()[long].var(axis=1)
    assert np.median(left) < most


@pytest.mark.filterwarnings("ignore:.*2D location", "ignore:The cleaned responses")
def test_a_snirf_file_is_cleaned_or_told_that_it_has_no_short_channels(data_dir):
    folder = data_dir / "nirs-formats"
    density = optical_density(mne.io.read_raw(folder / "neuro_run01.snirf"))
    with pytest.raises(ValueError, match="no short channels"):
        mf.preprocess(density, "skin-pca")

    raw = mne.io.read_raw(folder / "sub-01_task-inclusion_nirs.snirf")
    with pytest.raises(ValueError, match="optical_density"):
        mf.preprocess(raw, "skin-pca")
    density = optical_density(raw)
    haemo = beer_lambert_law(mf.preprocess(density, "skin-nearest"))
    assert haemo.get_data().var() < beer_lambert_law(density).get_data().var()
