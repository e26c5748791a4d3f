"""Skin regression where the truth is known."""

import mne
import numpy as np
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from nilearn.glm.first_level import compute_regressor
from numpy.testing import assert_allclose, assert_array_equal
from scipy.ndimage import gaussian_filter1d
from scipy.stats import zscore
from sklearn.decomposition import PCA

import mne_fusion as mf

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning")
both = pytest.mark.parametrize("method", ["skin-pca", "skin-nearest"])

SFREQ = 5.0
TIMES = np.arange(2000) / SFREQ
ONSETS = np.arange(12.1, 370, 41)
MICRO = 1e-6
# A long and a short pair on the left, then the same on the right: x and separation.
PAIRS = [(-0.05, 0.03), (-0.04, 0.008), (0.05, 0.03), (0.04, 0.015)]
LONG = np.array([True, False, True, False])


def wave(onsets=ONSETS, duration=10.0, model="glover"):
    blocks = np.array(np.broadcast_arrays(onsets, duration, 1.0))
    response = compute_regressor(blocks, model, TIMES, oversampling=10)[0][:, 0]
    return response / response.max()


def flow(seed):
    noise = np.random.default_rng(seed).standard_normal(len(TIMES))
    return zscore(gaussian_filter1d(noise, SFREQ))


def record(signals, duration=10.0, first_samp=0):
    """Make a recording from four rows, or from four rows for each kind of channel."""
    signals = signals if isinstance(signals, dict) else {"hbo": signals}
    names = [f"S{i}_D{i} {kind}" for kind in signals for i in range(1, 5)]
    types = [n[-3:] if "hb" in n else "fnirs_od" for n in names]
    info = mne.create_info(names, SFREQ, types)
    for channel, (x, length) in zip(info["chs"], PAIRS * len(signals), strict=True):
        channel["loc"][:9] = [x, 0, 0, x, -length / 2, 0, x, length / 2, 0]
    raw = mne.io.RawArray(MICRO * np.vstack([*signals.values()]), info, first_samp)
    return raw.set_annotations(mne.Annotations(ONSETS, duration, "tap"))


def scalp(response, seed=0):
    """Put a response under the left long channel, and skin that follows it over all."""
    data = np.outer([1.5, 1.0, 0.8, 2.0], flow(seed) + 2 * response)
    data[0] += response
    noise = np.random.default_rng(seed + 100).standard_normal(data.shape)
    return data + 0.01 * noise + [[3], [-2], [1], [5]]


def amplitudes(raw, response):
    return np.polyfit(response, raw.get_data()[:4][LONG].T / MICRO, 1)[0]


@both
def test_the_task_term_saves_a_response_from_skin_that_follows_the_task(method):
    raw = record(scalp(wave()))
    assert_allclose(amplitudes(mf.preprocess(raw, method), wave()), [1, 0], atol=0.02)
    assert amplitudes(mf.preprocess(raw, method, hrf=None), wave())[0] < 0.7


@pytest.mark.filterwarnings("ignore:The cleaned responses")
def test_skin_pca_is_the_regression_of_the_paper():
    own = np.array([flow(seed) for seed in range(1, 5)])
    data = (scalp(wave()) + 0.3 * own) * [[1], [1], [1], [50]]
    skin = PCA(1).fit_transform(zscore(data[~LONG].T))[:, 0]
    design = np.column_stack([skin, np.ones(len(TIMES)), wave()])
    clean = mf.preprocess(record(data), "skin-pca").get_data() / MICRO
    for before, after in zip(data[LONG], clean[LONG], strict=True):
        weight, constant, _ = sm.OLS(before, design).fit().params
        assert_allclose(after, before - weight * skin - constant, atol=0.02)


@both
def test_the_response_starts_from_zero_at_rest(method):
    clean = mf.preprocess(record(scalp(wave())), method).get_data() / MICRO
    assert_allclose(clean[0], wave(), atol=0.1)


def test_annotations_that_leave_no_rest_do_not_invent_an_offset():
    raw = record(scalp(wave()))
    ends = np.append(0, ONSETS + 10)
    raw.annotations.append(ends, np.append(ONSETS, 400) - ends, "rest")
    clean = mf.preprocess(raw, "skin-pca").get_data() / MICRO
    assert_allclose(clean[0], wave() - wave().mean(), atol=0.1)


def test_each_long_channel_gets_the_short_one_on_its_own_side():
    raw = record([2 * flow(0), flow(0), -3 * flow(1), flow(1)])
    clean = mf.preprocess(raw, "skin-nearest")
    assert_allclose(clean.get_data()[LONG] / MICRO, 0, atol=1e-9)


def test_a_short_channels_own_noise_leaves_no_skin_to_pass_for_a_response():
    data = scalp(wave())
    # Least squares would shrink both weights by a third, and find 2 and 0.5.
    noise = np.random.default_rng(1).standard_normal((2, len(TIMES)))
    data[~LONG] += [[0.7], [1.4]] * noise
    clean = mf.preprocess(record(data), "skin-nearest")
    assert_allclose(amplitudes(clean, wave()), [1, 0], atol=0.2)


def test_skin_that_follows_the_task_on_one_side_is_removed_on_that_side():
    data = scalp(wave())
    data[2:] -= np.outer([0.8, 2.0], 2 * wave())
    clean = mf.preprocess(record(data), "skin-nearest")
    assert_allclose(amplitudes(clean, wave()), [1, 0], atol=0.02)


@pytest.mark.parametrize("short", [["S2_D2"], ["S2_D2", "S4_D4"]])
def test_a_short_channel_that_is_like_no_other_gets_least_squares(short):
    data = np.array([2 * flow(0) + flow(1) + flow(2), flow(0), flow(3), flow(1)])
    clean = mf.preprocess(record(data), "skin-nearest", hrf=None, short_channels=short)
    expected = sm.OLS(data[0], sm.add_constant(data[1])).fit().resid
    assert_allclose(clean.get_data()[0] / MICRO, expected, atol=1e-9)


def test_cleaning_never_adds_variance():
    data = np.array([flow(0) - flow(1), flow(0) + 0.8 * flow(1), flow(2), flow(0)])
    clean = mf.preprocess(record(data), "skin-nearest", hrf=None).get_data() / MICRO
    assert (clean.var(axis=1) <= data.var(axis=1) * (1 + 1e-9)).all()


@both
@pytest.mark.parametrize("kinds", [["hbo", "hbr"], ["690", "780", "830"]])
def test_like_is_cleaned_with_like(method, kinds):
    raw = record({k: np.outer([2, 1, 3, 1], flow(i)) for i, k in enumerate(kinds)})
    clean = mf.preprocess(raw, method).get_data() / MICRO
    assert_allclose(clean[np.tile(LONG, len(kinds))], 0, atol=1e-9)


@pytest.mark.parametrize(
    ("response", "hrf"),
    [
        (wave(model="spm"), "spm"),
        (wave(ONSETS + 2), "glover + derivative + dispersion"),
        (wave(ONSETS + 7), "flexible"),
        (wave(duration=22.0), "flexible"),
        (wave(duration=3.0), "flexible"),
    ],
)
def test_a_response_of_another_shape_survives_with_a_fitting_hrf(response, hrf):
    clean = mf.preprocess(record(scalp(response)), "skin-pca", hrf=hrf)
    assert_allclose(amplitudes(clean, response), [1, 0], atol=0.03)


@both
def test_a_shape_that_costs_the_response_is_reported(method):
    late = wave(ONSETS + 7)
    with pytest.warns(RuntimeWarning, match="depend on the shape.*flexible"):
        clean = mf.preprocess(record(scalp(late)), method)
    assert amplitudes(clean, late)[0] < 0.8


@pytest.mark.parametrize("seconds", [2.0, 10.0, 25.0])
def test_events_without_a_duration_still_protect_the_response(seconds):
    response = wave(duration=seconds)
    raw = record(scalp(response), duration=0.0)
    with pytest.warns(RuntimeWarning, match="'tap' have a duration of zero"):
        clean = mf.preprocess(raw, "skin-pca")
    assert_allclose(amplitudes(clean, response), [1, 0], atol=0.03)
    for duration in seconds, {"tap": seconds}:
        clean = mf.preprocess(raw, "skin-pca", duration=duration)
        assert_allclose(amplitudes(clean, response), [1, 0], atol=0.03)


def test_without_events_the_skin_goes_with_a_warning():
    raw = record(np.outer([2, 1, 3, 1], flow(0)))
    raw.set_annotations(mne.Annotations(5, 1, "BAD_motion"))
    with pytest.warns(RuntimeWarning, match="no events.*hrf=None"):
        clean = mf.preprocess(raw, "skin-pca")
    assert_allclose(clean.get_data()[LONG] / MICRO, 0, atol=1e-9)
    with pytest.raises(ValueError, match="no events"):
        mf.preprocess(raw, "skin-pca", event_id="tap")


def test_each_condition_has_an_amplitude_of_its_own():
    contrast = wave(ONSETS[::2]) - 0.5 * wave(ONSETS[1::2])
    raw = record(scalp(contrast))
    raw.set_annotations(mne.Annotations(ONSETS, 10, np.resize(["a", "b"], len(ONSETS))))
    clean = mf.preprocess(raw, "skin-pca")
    assert_allclose(amplitudes(clean, contrast), [1, 0], atol=0.02)


@both
@pytest.mark.parametrize("why", ["marked bad", "flat", "NaN"])
def test_a_useless_short_channel_is_skipped_and_named(method, why):
    data = scalp(wave())
    if why == "NaN":
        data[1, 77] = np.nan
    else:
        data[1] = 4.0 if why == "flat" else 1e3 * flow(9)
    raw = record(data)
    raw.info["bads"] = ["S2_D2 hbo"] if why == "marked bad" else []
    with pytest.warns(RuntimeWarning, match=rf"skipped: S2_D2 hbo \({why}"):
        clean = mf.preprocess(raw, method)
    assert_allclose(amplitudes(clean, wave()), [1, 0], atol=0.02)
    raw.info["bads"] += ["S4_D4 hbo"]
    with pytest.raises(ValueError, match="No short channel is usable for hbo"):
        mf.preprocess(raw, method)


@both
@pytest.mark.parametrize("garbage", [1e4, np.nan])
def test_bad_spans_take_no_part_in_the_fit(method, garbage):
    data = scalp(wave())
    raw = record(data, first_samp=333)
    data[1:, 500:550] = garbage
    spoilt = record(data, first_samp=333)
    for inst in raw, spoilt:
        inst.annotations.append(inst.first_time + 100, 10, "BAD_motion")
    a, b = (mf.preprocess(inst, method).get_data() for inst in (raw, spoilt))
    assert_allclose(*(np.delete(x, np.s_[500:550], 1) / MICRO for x in (a, b)))
    assert np.isfinite(b[0]).all()


def test_a_slow_device_gets_the_same_response():
    raw = record(scalp(wave()))
    info = mne.create_info(raw.ch_names, SFREQ / 5, "hbo")
    slow = mne.io.RawArray(raw.get_data()[:, ::5], info).set_annotations(
        raw.annotations
    )
    clean = mf.preprocess(slow, "skin-pca", short_channels=["S2_D2", "S4_D4"])
    assert_allclose(amplitudes(clean, wave()[::5]), [1, 0], atol=0.01)


def test_cropping_does_not_shift_the_task():
    clean = mf.preprocess(record(scalp(wave())).crop(45.0), "skin-pca")
    assert_allclose(amplitudes(clean, wave()[225:]), [1, 0], atol=0.02)


@both
def test_joined_runs_may_have_different_offsets(method):
    offsets = np.array([[40], [-9], [0], [25]])
    runs = [record(scalp(wave())), record(scalp(wave(), 1) + offsets)]
    clean = mf.preprocess(mne.concatenate_raws(runs), method)
    assert_allclose(amplitudes(clean, np.tile(wave(), 2)), [1, 0], atol=0.02)


@both
def test_only_good_long_channels_change_and_only_in_the_copy(method, tmp_path):
    raw = record(scalp(wave()))
    eeg = mne.io.RawArray(flow(3)[None], mne.create_info(["Cz"], SFREQ, "eeg"))
    raw.add_channels([eeg]).info["bads"] = ["S3_D3 hbo"]
    before = raw.get_data()
    clean = mf.preprocess(raw, method)
    assert_array_equal(raw.get_data(), before)
    assert_array_equal(clean.get_data()[1:], before[1:])
    assert (clean.ch_names, clean.info["bads"]) == (raw.ch_names, ["S3_D3 hbo"])

    raw.save(tmp_path / "a_raw.fif", fmt="double")
    on_disk = mne.io.read_raw(tmp_path / "a_raw.fif")
    assert_allclose(mf.preprocess(on_disk, method)[0][0], clean[0][0], atol=1e-10)
    assert not on_disk.preload


def test_named_short_channels_need_no_positions_but_the_nearest_does():
    raw = record(scalp(wave()))
    for channel in raw.info["chs"]:
        channel["loc"][:] = np.nan
    named = {"short_channels": ["S2_D2", "S4_D4 hbo"]}
    clean = mf.preprocess(raw, "skin-pca", **named)
    assert_allclose(amplitudes(clean, wave()), [1, 0], atol=0.02)
    with pytest.raises(ValueError, match=r"no optode positions.*skin-pca"):
        mf.preprocess(raw, "skin-nearest", **named)


@both
@given(order=st.permutations(range(8)), scale=st.floats(1e-2, 1e6))
def test_channel_order_and_unit_do_not_matter(method, order, scale):
    data = {"hbo": scalp(wave()), "hbr": -0.3 * scalp(wave(), 1)}
    expected = mf.preprocess(record(data), method).get_data()[order]
    changed = record({kind: scale * x for kind, x in data.items()}).pick(order)
    clean = mf.preprocess(changed, method).get_data()
    assert_allclose(clean / scale, expected, atol=1e-14)


def test_skin_that_is_nothing_but_the_task_is_reported():
    raw = record(np.outer([2, 1, 3, 1], wave() + 0.05 * flow(0)))
    with pytest.warns(RuntimeWarning, match="can hardly be told apart"):
        mf.preprocess(raw, "skin-pca")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"event_id": "tip"}, "No events are named 'tip'.*tap"),
        ({"duration": -1.0}, "duration must be at least 0"),
        ({"hrf": "glovr"}, "Unknown hrf 'glovr'.*glover"),
        ({"hrf": None, "event_id": "tap"}, "no effect"),
        ({"short_channels": ["S9_D9"]}, "'S9_D9', which is absent"),
        ({"short_channels": []}, "no short channels"),
        ({"max_distance": 0.005}, "no short channels with max_distance=0.005"),
        ({"max_distance": 0.05}, "nothing to clean"),
        ({"max_distance": 15}, "metres"),
    ],
)
def test_bad_options_are_explained(options, message):
    with pytest.raises(ValueError, match=message):
        mf.preprocess(record(scalp(wave())), "skin-pca", **options)


def test_bad_recordings_are_explained():
    data = scalp(wave())
    raw = record(data).set_annotations(mne.Annotations(0, 400, "BAD_all"))
    with pytest.raises(ValueError, match="outside BAD_ annotations"):
        mf.preprocess(raw, "skin-pca")
    trials = np.arange(20)
    raw.set_annotations(mne.Annotations(19 * trials, 0, trials.astype(str)))
    with pytest.raises(ValueError, match="too few to fit the response's shape"):
        mf.preprocess(raw, "skin-pca")
    data[2, 5] = np.nan
    with pytest.raises(ValueError, match="NaN or infinite values in S3_D3 hbo"):
        mf.preprocess(record(data), "skin-pca")
