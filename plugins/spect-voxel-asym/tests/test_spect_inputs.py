import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import from_matvec
from pandas.testing import assert_frame_equal
from spect_phantoms import AFFINE, SHAPE, SIDES, lopsided_atlas, scans

from mne_fusion_spect_voxel_asym import voi_asymmetry, voxel_asymmetry


def analyse(images, sides=SIDES, **options):
    return voxel_asymmetry(images, sides=sides, **{"normalize": False} | options)


@pytest.fixture(scope="module")
def images():
    return scans(SIDES)


@pytest.fixture(scope="module")
def expected(images):
    return analyse(images).clusters


@pytest.fixture
def files(tmp_path):
    paths = [tmp_path / f"sub-{i}_spect.nii" for i in (1, 10, 11, 2, 3, 4, 5, 6, 7)]
    for image, path in zip(scans(SIDES), paths, strict=True):
        nib.save(image, path)
    return paths


def test_sides_may_be_spelt_in_many_ways(images, expected):
    sides = pd.Series(["L", "Lt", "left", "LEFT", "R", "Rt.", " right", "RIGHT", "r"])
    assert_frame_equal(analyse(images, sides).clusters, expected)


def test_a_table_names_images_from_its_own_folder(files, expected):
    rows = [f"0{i};{path.name};{SIDES[i]}" for i, path in enumerate(files)]
    table = files[0].with_name("participants.csv")
    table.write_text("\n".join(["Patient;File;Laterality", *rows]), "utf-16")
    result = analyse(table, None)
    assert_frame_equal(result.clusters, expected)
    assert result.participants["participant_id"][1] == "01"


def test_a_table_of_sides_is_matched_by_id_and_not_by_order(files, expected):
    ids = [path.name.split("_")[0] for path in files]
    table = pd.DataFrame({"participant_id": ids, "side": SIDES})[::-1]
    assert_frame_equal(analyse(files, table).clusters, expected)
    with pytest.raises(ValueError, match=r"0 rows of sides .*sub-1_spect"):
        analyse(files, table[:-1])


def test_a_four_dimensional_image_is_a_cohort(images, expected):
    assert_frame_equal(analyse(nib.concat_images(images)).clusters, expected)


@pytest.mark.parametrize(
    ("sides", "message"),
    [
        (None, "sides must give the side"),
        ("left", "sides must give the side"),
        (SIDES[1:], "9 images but 8 sides"),
        ([*SIDES[1:], "bilateral"], r"images\[8\] is 'bilateral'"),
        ([*SIDES[1:], None], r"images\[8\] is missing"),
        ([*SIDES[1:], np.nan], r"images\[8\] is missing"),
        ([0, 1, 0] * 3, r"images\[0\] is 0"),
    ],
)
def test_a_side_is_never_guessed(images, sides, message):
    with pytest.raises(ValueError, match=message):
        analyse(images, sides)


def conflicting(data):
    image = nib.Nifti1Image(data, AFFINE)
    image.set_qform(np.diag([-1, 1, 1, 1]) @ AFFINE, 1, update_affine=False)
    return image


@pytest.mark.parametrize("normalize", [True, False])
@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda data: nib.AnalyzeImage(data, AFFINE), "left and right are unknown"),
        (lambda data: nib.Nifti1Image(data, None), "left and right are unknown"),
        (conflicting, "conflicting"),
        (lambda data: nib.Nifti1Image(0 * data, AFFINE), "is empty"),
        (lambda data: nib.Nifti1Image(np.nan * data, AFFINE), "is empty"),
    ],
)
def test_a_bad_image_is_named(images, spoil, message, normalize):
    with pytest.raises(ValueError, match=rf"images\[8\].*{message}"):
        analyse([*images[:8], spoil(images[8].get_fdata())], normalize=normalize)


def test_images_must_share_a_standard_space(images):
    shifted = from_matvec(np.eye(3), [0, 12, 0]) @ AFFINE
    with pytest.raises(ValueError, match=r"not in one space.*normalize=True"):
        analyse([*images[:8], nib.Nifti1Image(images[8].dataobj, shifted)])
    from_corner = [nib.Nifti1Image(i.dataobj, np.diag([6, 6, 6, 1])) for i in images]
    with pytest.raises(ValueError, match="not its mid-plane"):
        analyse(from_corner)
    posed = nib.Nifti1Image(np.roll(images[8].dataobj, 2, axis=0), AFFINE)
    with pytest.warns(RuntimeWarning, match=r"images\[8\] lies 1[12] mm"):
        analyse([*images[:8], posed])


@pytest.mark.parametrize("left", [0, 1, 8])
def test_foci_that_are_mostly_on_one_side_get_a_warning(images, left):
    sides = ["L"] * left + ["R"] * (9 - left)
    message = rf"unbalanced \({left} left, {9 - left} right\)"
    with pytest.warns(RuntimeWarning, match=message):
        analyse(images, sides)
    with pytest.warns(RuntimeWarning, match=message):
        voi_asymmetry(images, sides=sides, normalize=False, **lopsided_atlas())


def test_small_and_repeated_groups_are_reported(images, files):
    with pytest.raises(ValueError, match="Too few patients"):
        analyse(images[:2], SIDES[:2])
    with pytest.warns(RuntimeWarning, match="smallest possible p_fwe is 0.0625"):
        analyse(images[:5], SIDES[:5])
    with pytest.warns(RuntimeWarning, match="given 2 times"):
        analyse([*files[:8], files[7]])
    table = pd.DataFrame({"id": list("abcdefgha"), "image": files, "side": SIDES})
    with pytest.warns(RuntimeWarning, match="a is given 2 times"):
        analyse(table, None)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"threshold": 3.1}, "not a t or z value"),
        ({"tail": "left"}, "Unknown tail"),
        ({"fwhm": -1}, "fwhm must be"),
        ({"atlas_labels": {1: "a"}}, "needs an atlas"),
        ({"mask": nib.Nifti1Image(np.zeros(SHAPE), AFFINE)}, "No voxel of the mask"),
    ],
)
def test_bad_options_are_named(images, options, message):
    with pytest.raises(ValueError, match=message):
        analyse(images, **options)
