import itertools

import mne
import nibabel as nib
import numpy as np
import pytest

from mne_fusion import toolkit


@pytest.mark.parametrize("meas_date", [None, 0])
def test_blocks_and_bad_spans_count_from_the_first_sample(meas_date):
    info = mne.create_info(1, 10.0, "eeg").set_meas_date(meas_date)
    raw = mne.io.RawArray(np.ones((1, 1000)), info, first_samp=70)
    names = ["tap/left", "BAD_move", "tap/right", "rest"]
    raw.set_annotations(mne.Annotations([20, 30, 40, 60], [5, 2, 6, 0], names))
    raw.crop(10)
    blocks = toolkit.find_blocks(raw, "tap")
    np.testing.assert_allclose(blocks[["onset", "duration"]], [[10, 5], [30, 6]])
    omitted = np.isnan(raw.get_data(reject_by_annotation="NaN")[0])
    np.testing.assert_array_equal(toolkit.good_samples(raw), ~omitted)
    assert omitted[200:220].all()
    assert toolkit.find_blocks(raw, duration={"rest": 3})["duration"].sum() == 14
    with pytest.raises(ValueError, match="'rest' have a duration of zero"):
        toolkit.find_blocks(raw)
    with pytest.raises(ValueError, match=r"Did you mean 'rest'.*'tap/right'\.$"):
        toolkit.find_blocks(raw, "Rest")


def test_windows_are_counted_as_in_the_papers():
    assert (
        len(toolkit.time_windows(np.arange(-375, 51) / 250, -1, 0.2, 0.1, 0.05)) == 23
    )
    times = np.arange(-500, 501) / 1000
    assert len(toolkit.time_windows(times, -0.5, 0.5, 0.05)) == 39
    assert toolkit.time_windows(times, 0, 0.1) == [slice(500, 601)]
    with pytest.raises(ValueError, match=r"runs from -0\.5 to 0\.5"):
        toolkit.time_windows(times, 0, 200)
    with pytest.raises(ValueError, match="shorter window"):
        toolkit.time_windows(times, window=50)


def test_sign_flips_are_exhaustive_for_a_small_group():
    signs = toolkit.sign_flips(4, 16)
    assert set(map(tuple, signs)) == set(itertools.product([1, -1], repeat=4))
    assert (toolkit.sign_flips(70, 50, rng=0)[0] == 1).all()


def test_images_of_doubtful_orientation_are_refused(tmp_path):
    data, affine = np.ones((9, 9, 9, 1), "f4"), np.diag([-2.0, 2, 2, 1])
    good = nib.Nifti1Image(data, affine)
    assert toolkit.load_image(good).shape == (9, 9, 9)
    assert data.flags.writeable
    with pytest.raises(ValueError, match="no reliable orientation"):
        toolkit.load_image(nib.AnalyzeImage(data, affine))
    nib.save(nib.Nifti1Image(data, None), tmp_path / "none.nii")
    with pytest.raises(ValueError, match="no orientation"):
        toolkit.load_image(tmp_path / "none.nii")
    (tmp_path / "cut.nii").write_bytes(good.to_bytes()[:900])
    with pytest.raises(ValueError, match="truncated"):
        toolkit.load_image(tmp_path / "cut.nii")
    good.header.set_qform(np.eye(4), code=1)
    with pytest.raises(ValueError, match="sform says LAS and its qform RAS"):
        toolkit.load_image(good)


def test_the_cortex_under_c3_is_the_left_hand_area(eeg_info, forward):
    c3 = eeg_info.get_montage().get_positions()["ch_pos"]["C3"]
    (projected,) = toolkit.project_to_cortex(c3[None], forward)
    to_mni = mne.transforms.invert_transform(forward["mri_head_t"])
    # Okamoto et al. (2004) put the cortex under C3 at about (-53, -16, 58) mm.
    offset = mne.transforms.apply_trans(to_mni, projected) * 1e3 - [-53, -16, 58]
    assert np.linalg.norm(offset) < 12
    with pytest.raises(ValueError, match="not on this head's scalp"):
        toolkit.project_to_cortex(c3[None] / 2, forward)


def test_interpolation_weighs_by_inverse_squared_distance(eeg_info, forward):
    places = eeg_info.get_montage().get_positions()["ch_pos"]
    points = np.array([places["C3"], places["CP3"]])
    values = toolkit.interpolate_to_cortex(np.array([1.0, 3.0]), points, forward, 0.024)
    anchors = toolkit.project_to_cortex(points, forward)
    d = np.linalg.norm(forward["source_rr"][:, None] - anchors, axis=-1)
    np.testing.assert_array_equal(np.isnan(values), d.min(axis=1) > 0.024)
    both = d.max(axis=1) < 0.024
    expected = (d[both] ** -2 @ [1, 3]) / (d[both] ** -2).sum(axis=1)
    assert both.any()
    np.testing.assert_allclose(values[both], expected)
