"""Clocks with a planted offset and drift."""

import mne
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal

import mne_fusion as mf
from mne_fusion_eeg_nirs_coupling import align_clocks, get_clock_fit

REGULAR = 20.0 + 30 * np.arange(12)


def recording(onsets, sfreq, names="go", length=400.0, first_samp=0, signal=np.sin):
    times = np.arange(int(length * sfreq)) / sfreq
    info = mne.create_info(["a"], sfreq, "misc")
    raw = mne.io.RawArray(signal(times)[None], info, first_samp)
    onsets = np.round(np.asarray(onsets) * sfreq) / sfreq
    return raw.set_annotations(mne.Annotations(onsets, 0, names))


def irregular(seed=0, n=40):
    return 30 + np.cumsum(np.random.default_rng(seed).uniform(4, 12, n))


def align(own, theirs, **options):
    raw, reference = recording(own, 10.0), recording(theirs, 100.0)
    return get_clock_fit(align_clocks(raw, reference=reference, **options))


@given(st.integers(0, 999), st.floats(-9, 25), st.sampled_from([-5e-4, 5e-4]))
def test_drift_is_recovered_despite_missing_and_extra_triggers(seed, offset, drift):
    rng, true = np.random.default_rng(seed), irregular(seed)
    own = (rng.choice(true, 36, replace=False) - offset) / (1 + drift)
    theirs = rng.choice(true, 36, replace=False)
    fit = align([*own, *rng.uniform(30, 350, 3)], [*theirs, *rng.uniform(30, 350, 3)])
    ends = np.array([0, 400])
    assert_allclose(fit.offset + fit.drift * ends, offset + drift * ends, atol=0.1)
    assert fit.residual == pytest.approx(0.1 / np.sqrt(12), rel=0.4)
    assert fit.n_matched >= 32


@pytest.mark.parametrize("offset", [-7.33, 12.47])
def test_signal_and_events_land_on_the_reference_clock(offset):
    true = irregular()
    raw = recording(
        [], 10.0, first_samp=77, signal=lambda t: np.sin(9 * (offset + 1.001 * t))
    )
    raw.set_annotations(mne.Annotations((true - offset) / 1.001, 2.0, "go"))
    reference = recording(true, 1000.0, first_samp=5000).set_meas_date(1e9)
    before = raw.copy()
    aligned = mf.preprocess(raw, "align-clocks", reference=reference)

    assert aligned.info["sfreq"] == 10
    assert aligned.info["meas_date"] == reference.info["meas_date"]
    inner = (aligned.times > 14) & (aligned.times < 380)
    assert_allclose(
        aligned[0][0][0, inner], np.sin(9 * aligned.times[inner]), atol=5e-3
    )
    events = aligned.annotations[aligned.annotations.description == "go"]
    assert_allclose(events.onset, reference.annotations.onset, atol=1e-3)
    assert_allclose(events.duration, 2.002, atol=1e-4)
    padded = ~mf.toolkit.good_samples(aligned)
    assert_array_equal(padded, aligned.times < offset - 0.05)
    assert_array_equal(raw.get_data(), before.get_data())
    assert raw.annotations == before.annotations


def test_the_fit_survives_saving_and_averaging(tmp_path):
    true = irregular()
    raw, reference = recording(true - 3, 10.0), recording(true, 100.0)
    aligned = align_clocks(raw, reference=reference)
    aligned.save(tmp_path / "a_raw.fif")
    epochs = mne.Epochs(mne.io.read_raw(tmp_path / "a_raw.fif"))
    assert get_clock_fit(epochs.average("misc")) == get_clock_fit(aligned)
    assert get_clock_fit(aligned).offset == pytest.approx(3, abs=0.05)
    again = align_clocks(aligned, reference=reference)
    assert get_clock_fit(again).offset == pytest.approx(0, abs=1e-4)
    with pytest.raises(ValueError, match="no clock fit"):
        get_clock_fit(raw)


def test_artefacts_stay_where_they_were():
    true = irregular()
    raw = recording(true - 3.04, 10.0, signal=np.ones_like)
    raw[0, 1000:1020], raw[0, 2000] = 1e6, np.nan
    raw.annotations.append(100.0, 2.0, "BAD_motion")
    aligned = align_clocks(raw, reference=recording(true, 100.0))
    data = aligned.get_data(reject_by_annotation="omit")
    assert np.isnan(data).sum() == 1
    assert_allclose(data[np.isfinite(data)], 1)


def test_every_pulse_of_a_fast_trigger_channel_is_kept():
    samples = np.cumsum(np.random.default_rng(0).integers(20, 60, 900))
    codes = np.zeros((1, samples[-1] + 99))
    codes[0, samples] = 5
    raw = mne.io.RawArray(codes, mne.create_info(["STI"], 100.0, "stim"), 123)
    true = 1 + 0.996 * samples / 100
    aligned = align_clocks(raw, reference=recording(true, 200.0), event_id=5)
    events = mne.find_events(aligned, shortest_event=1)
    assert set(events[:, 2]) == {5}
    assert_allclose(events[:, 0] / 100, true, atol=0.011)


@pytest.mark.parametrize(
    ("own", "theirs"),
    [
        (REGULAR[1:], REGULAR),
        (REGULAR[3:8], REGULAR),
        (np.delete(REGULAR, [0, 4]), np.delete(REGULAR, [7, 11])),
    ],
)
def test_regular_triggers_are_refused_until_the_offset_is_bounded(own, theirs):
    with pytest.raises(ValueError, match=r"ambiguous.*offset_range"):
        align(own - 5, theirs)
    assert align(own - 5, theirs, offset_range=(0, 15)).offset == pytest.approx(5)


@pytest.mark.parametrize("own", [REGULAR, np.delete(REGULAR, [3, 8])])
def test_regular_triggers_with_both_ends_match_with_a_warning(own):
    with pytest.warns(RuntimeWarning, match="so regular"):
        assert align(own - 5, REGULAR).offset == pytest.approx(5)


def test_annotations_serve_when_the_trigger_channel_is_silent():
    raw = recording(irregular() - 3, 10.0, signal=np.zeros_like)
    raw.set_channel_types({"a": "stim"}, on_unit_change="ignore")
    aligned = align_clocks(raw, reference=recording(irregular(), 100.0))
    assert get_clock_fit(aligned).n_matched == 40


def test_names_settle_regular_triggers():
    names = np.array(list("LLRLRRRLRLLR"))
    raw = recording(REGULAR[1:] - 5, 10.0, np.where(names == "L", "1.0", "2.0")[1:])
    aligned = align_clocks(
        raw,
        reference=recording(REGULAR, 100.0, names),
        event_id=["2.0", "1.0"],
        reference_event_id=["R", "L"],
    )
    assert get_clock_fit(aligned).offset == pytest.approx(5)


@given(st.integers(0, 999))
def test_unrelated_recordings_are_refused(seed):
    with pytest.raises(ValueError, match=r"do not match|ambiguous|max_drift"):
        align(irregular(seed), irregular(seed + 1))


def test_doubtful_alignments_are_warned_about():
    true = irregular()
    with pytest.warns(RuntimeWarning, match="paused or lost samples"):
        align(true - 2 * (true > true[31]), true)
    with pytest.warns(RuntimeWarning, match="span only"):
        align([10, 13.1, 17, 22.1], [11.04, 14.06, 18.04, 23.06])
    with pytest.warns(RuntimeWarning, match=r"1 event\(s\) came before"):
        align([2, *true + 10], true)


@pytest.mark.parametrize(
    ("own", "options", "message"),
    [
        ([], {}, "triggers of the data.*no events"),
        ([30, 50], {}, "only 2 trigger"),
        (irregular(), {"reference_event_id": "og"}, "the reference.*'go'"),
        (irregular(), {"offset_range": (5, 1)}, "offset_range"),
        (irregular() / 1.004, {"max_drift": 1e-3}, "max_drift"),
    ],
)
def test_bad_input_is_named(own, options, message):
    with pytest.raises(ValueError, match=message):
        align(own, irregular(), **options)


def test_real_triggers_in_a_random_order(data_dir):
    raw = mne.io.read_raw(data_dir / "nirs-tapping-left-right/sub-1_raw.fif")
    kept = raw.annotations[np.arange(36) % 10 > 0]
    reference = recording(40 + 1.0005 * kept.onset, 250.0, kept.description, 1200)
    fit = get_clock_fit(align_clocks(raw, reference=reference))
    assert (fit.n_matched, fit.n_unmatched) == (32, 4)
    assert fit.offset == pytest.approx(40, abs=0.004)
    assert fit.drift == pytest.approx(5e-4, abs=1e-5)


def test_snirf_files_align_or_say_what_they_lack(data_dir):
    flat, sparse = (
        mne.io.read_raw_snirf(path, verbose="error")
        for path in sorted((data_dir / "nirs-formats").glob("*.snirf"))
    )
    reference = recording(flat.annotations.onset + 4, 250.0)
    aligned = align_clocks(flat, reference=reference)
    assert get_clock_fit(aligned).offset == pytest.approx(4, abs=0.01)
    assert np.isfinite(mne.preprocessing.nirs.optical_density(aligned).get_data()).all()
    with pytest.raises(ValueError, match=r"only 2 trigger\(s\) in the data"):
        align_clocks(sparse, reference=reference)
