import mne
import nibabel as nib
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from nibabel.orientations import axcodes2ornt, ornt_transform

import mne_fusion as mf

LEFT, RIGHT = np.array([-38, -22, 56]), np.array([38, -22, 56])


@pytest.fixture(scope="module")
def z_map():
    """Positive at the left hand area and negative at the right, with NaN below."""
    affine = nib.affines.from_matvec(4 * np.eye(3), [-82, -110, -60])
    points = nib.affines.apply_affine(
        affine, np.moveaxis(np.indices((46, 50, 40)), 0, -1)
    )
    left, right = (
        np.exp(-np.sum((points - c) ** 2, axis=-1) / 200) for c in (LEFT, RIGHT)
    )
    return nib.Nifti1Image(
        np.where(points[..., 2] < 0, np.nan, 8 * left - 6 * right), affine
    )


def centre(prior):
    return np.average(prior.cortex.positions, axis=0, weights=prior.activity) * 1e3


def test_each_tail_of_an_fmri_map_lands_on_its_own_side(z_map, coarse_forward):
    priors = [
        mf.make_prior(z_map, coarse_forward, "fmri", tail=t)
        for t in ("positive", "negative", "both")
    ]
    assert np.linalg.norm(centre(priors[0]) - LEFT) < 6
    assert np.linalg.norm(centre(priors[1]) - RIGHT) < 6
    both, z = priors[2], priors[2].cortex.positions[:, 2]
    assert (
        both.activity[both.cortex.is_left].max()
        == 1
        > both.activity[~both.cortex.is_left].max()
        > 0.4
    )
    assert both.coverage[z > 0.005].all()
    assert not both.coverage[z < -0.008].any()
    with pytest.raises(ValueError, match=r"prior is empty.*threshold=9"):
        mf.make_prior(z_map, coarse_forward, "fmri", threshold=9)


@settings(max_examples=6)
@given(
    axes=st.tuples(*map(st.sampled_from, ["RL", "AP", "SI"])).flatmap(st.permutations)
)
def test_storage_order_changes_nothing(z_map, coarse_forward, axes):
    stored = z_map.as_reoriented(
        ornt_transform(axcodes2ornt("RAS"), axcodes2ornt(axes))
    )
    found, expected = (
        mf.make_prior(image, coarse_forward, "fmri") for image in (stored, z_map)
    )
    np.testing.assert_allclose(found.activity, expected.activity, atol=1e-9)


@pytest.mark.parametrize("space", ["subject", "mni"])
def test_an_individual_head_is_placed_through_its_freesurfer_files(
    z_map, coarse_forward, tmp_path, space
):
    own = coarse_forward.copy()
    for hemi in own["src"]:
        hemi["subject_his_id"] = "own"
    with pytest.raises(FileNotFoundError, match="subjects_dir"):
        mf.make_prior(z_map, own, "fmri", space=space)
    # The scan's centre is 10 mm right of the scanner's, and MNI 20 mm higher again.
    (tmp_path / "own/mri/transforms").mkdir(parents=True)
    affine = np.array(
        [[-1, 0, 0, 4 + 10], [0, 0, 1, -4], [0, -1, 0, 4], [0, 0, 0, 1.0]]
    )
    nib.save(
        nib.MGHImage(np.zeros((8, 8, 8), "u1"), affine), tmp_path / "own/mri/orig.mgz"
    )
    (tmp_path / "own/mri/transforms/talairach.xfm").write_text(
        "MNI Transform File\nTransform_Type = Linear;\n"
        "Linear_Transform =\n1 0 0 0\n0 1 0 0\n0 0 1 20;\n"
    )
    shift = nib.affines.from_matvec(np.eye(3), [10, 0, 20 * (space == "mni")])
    moved = nib.Nifti1Image(z_map.get_fdata(), shift @ z_map.affine)
    found = mf.make_prior(moved, own, "fmri", space=space, subjects_dir=tmp_path)
    expected = mf.make_prior(z_map, coarse_forward, "fmri")
    np.testing.assert_allclose(found.activity, expected.activity, atol=1e-5)


def test_maps_keep_their_sources(coarse_forward):
    label = mne.Label([2, 9], hemi="rh", subject="fsaverage")
    prior = mf.make_prior([label], coarse_forward, "map")
    assert np.flatnonzero(prior.activity).tolist() == [644, 651]
    for data in (prior.to_stc() * 3, prior.activity * 5):
        np.testing.assert_array_equal(
            mf.make_prior(data, coarse_forward, "map").activity, prior.activity
        )
    for data, message in [
        (np.ones(5), "1284"),
        (np.zeros(1284), "empty"),
        (-prior.activity, "tail="),
        (np.full(1284, np.nan), "NaN"),
        (prior.to_stc().in_label(label), "another source space"),
        (mne.Label([2], hemi="lh", subject="bert"), "subject 'bert'"),
    ]:
        with pytest.raises(ValueError, match=message):
            mf.make_prior(data, coarse_forward, "map")


@pytest.fixture
def haemo(eeg_info):
    """A full response on the left, half of it on the right, and a short channel."""
    at = eeg_info.get_montage().get_positions()["ch_pos"]
    ends = [
        (at["FC3"], at["C3"]),
        (at["FC4"], at["C4"]),
        (at["Cz"], at["Cz"] + [0.015, 0, 0]),
    ]
    info = mne.create_info(["S1_D1 hbo", "S2_D2 hbo", "S3_D3 hbo"], 5.0, "hbo")
    for channel, pair in zip(info["chs"], ends, strict=True):
        channel["loc"][:9] = np.concatenate([np.mean(pair, axis=0), *pair])
    times, onsets = np.arange(1500) / 5, 30 + 45 * np.arange(6)
    response = np.exp(-(((times - onsets[:, None] - 9) / 3) ** 2)).sum(axis=0)
    noise = np.random.default_rng(0).normal(0, 0.02, 1500)
    data = np.outer([1, 0.5, 9], response) + noise + np.outer([0.01, -0.02, 0], times)
    raw = mne.io.RawArray(1e-6 * data * [[1], [7], [1]], info, first_samp=333)
    return raw.set_annotations(mne.Annotations(onsets, 15, "tap"))


def sides(prior):
    left = prior.cortex.is_left
    return prior.activity[left].max(), prior.activity[~left].max()


def test_nirs_activity_is_the_z_scored_peak_whatever_the_drift_and_gain(
    haemo, coarse_forward
):
    prior = mf.make_prior(haemo, coarse_forward, "nirs")
    assert sides(prior) == pytest.approx((1, 0.5), abs=0.05)
    assert np.abs(prior.cortex.positions[prior.coverage, 0]).min() > 0.02
    haemo[1, 420:425] = np.nan
    haemo.annotations.append(haemo.first_time + 83, 3, "BAD_motion")
    with pytest.warns(RuntimeWarning, match="1 of 6 fNIRS blocks"):
        assert sides(mf.make_prior(haemo, coarse_forward, "nirs")) == pytest.approx(
            (1, 0.5), abs=0.05
        )


def test_annotated_rest_serves_as_rest(haemo, coarse_forward):
    haemo.annotations.append(haemo.first_time + 45 * np.arange(7), 30, "rest")
    with pytest.warns(RuntimeWarning, match="taken as rest"):
        prior = mf.make_prior(haemo, coarse_forward, "nirs", event_id="tap")
    assert sides(prior) == pytest.approx((1, 0.5), abs=0.05)


def test_t_values_come_in_as_an_evoked(haemo, coarse_forward):
    t_values = mne.EvokedArray([[2.0], [8.0], [50.0]], haemo.info)
    assert sides(mf.make_prior(t_values, coarse_forward, "nirs")) == pytest.approx(
        (0.25, 1)
    )
    assert sides(mf.make_prior(t_values, coarse_forward, "nirs", threshold=3)) == (0, 1)


@pytest.mark.parametrize(
    ("factors", "message"),
    [
        ([1, 1, 0], "flat 2-D"),
        (1e3, "length unit"),
        (1e-2, "length unit"),
        (0.6, "scalp"),
        (np.nan, "no optode positions"),
    ],
)
def test_a_wrong_optode_layout_is_refused(haemo, coarse_forward, factors, message):
    for channel in haemo.info["chs"]:
        channel["loc"][:9] *= np.resize(factors, 9)
    with pytest.raises(ValueError, match=message):
        mf.make_prior(haemo, coarse_forward, "nirs")


def test_outlying_trials_and_electrodes_are_rejected_and_no_others(eeg_info):
    data = np.random.default_rng(0).normal(0, 10e-6, (40, 64, 100))
    data[3] *= 4
    data[:, 7] *= 8
    data[9, 20, 50] = 130e-6
    clean = mf.preprocess(mne.EpochsArray(data, eeg_info), "reject-outliers")
    assert {i: why for i, why in enumerate(clean.drop_log) if why} == {
        3: ("OUTLIER",),
        9: ("AMPLITUDE",),
    }
    assert clean.info["bads"] == [eeg_info.ch_names[7]]
    with pytest.raises(ValueError, match="in volts"):
        mf.preprocess(mne.EpochsArray(data * 1e6, eeg_info), "reject-outliers")
