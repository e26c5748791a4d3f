"""Atlases, spheres and region time series."""

import nibabel as nib
import numpy as np
import pandas as pd
import pytest
from nibabel.affines import apply_affine
from numpy.testing import assert_allclose

from mne_fusion import toolkit

AFFINE = nib.affines.from_matvec(2 * np.eye(3), [-14, -8, -8])
POINTS = apply_affine(AFFINE, np.moveaxis(np.indices((13, 9, 9)), 0, -1))
CENTERS = {"left": (-8, 0, 0), "right": (6, 2, 0)}
TABLE = pd.DataFrame({"a": [1.0, 2, 4], "b": [3.0, 1, 2]})


def make_run(step=2.0, unit="sec", dtype=np.int16):
    data = np.random.default_rng(0).integers(900, 1100, (13, 9, 9, 6)).astype(dtype)
    image = nib.Nifti1Image(data, AFFINE)
    image.header.set_zooms((2, 2, 2, step))
    image.header.set_xyzt_units("mm", unit)
    return image


@pytest.mark.parametrize("flip", [1, -1])
def test_spheres_are_unrounded_means_in_either_storage_order(flip):
    run, radius = make_run(), {"left": 5, "right": 3}
    stored = run.as_reoriented([[0, flip], [1, 1], [2, 1]])
    series, t_r = toolkit.region_time_series(stored, centers=CENTERS, radius=radius)
    assert (list(series), t_r) == (["left", "right"], 2.0)
    for name, center in CENTERS.items():
        inside = np.linalg.norm(POINTS - center, axis=-1) <= radius[name]
        assert_allclose(series[name], run.get_fdata()[inside].mean(0), rtol=1e-6)


def test_atlas_regions_follow_the_affine():
    run = make_run()
    labels = np.where(POINTS[..., 0] < 0, 7, 3).astype(np.int16)
    atlas = nib.Nifti1Image(labels, AFFINE).as_reoriented([[0, -1], [1, 1], [2, 1]])
    series, _ = toolkit.region_time_series(
        run, atlas=atlas, atlas_labels={7: "left", 3: "right"}
    )
    assert_allclose(series["left"], run.get_fdata()[:7].mean((0, 1, 2)), rtol=1e-6)
    assert_allclose(series["right"], run.get_fdata()[7:].mean((0, 1, 2)), rtol=1e-6)


def test_the_left_precentral_gyrus_of_aal_is_on_the_left(data_dir):
    folder = data_dir / "atlas"
    atlas, names = toolkit.read_atlas(
        folder / "aal2.nii.gz", folder / "aal2_labels.csv"
    )
    assert (len(names), names[2001]) == (120, "Precentral_L")
    voxels = np.argwhere(np.asarray(atlas.dataobj) == 2001)
    assert apply_affine(atlas.affine, voxels)[:, 0].max() < 0


def test_tables_of_series_and_centres_are_read(tmp_path):
    TABLE.to_csv(tmp_path / "bold.tsv", sep="\t")
    series, _ = toolkit.region_time_series(tmp_path / "bold.tsv", t_r=2)
    pd.testing.assert_frame_equal(series, TABLE)
    assert list(toolkit.region_time_series(TABLE.to_numpy(), t_r=2)[0]) == ["0", "1"]
    (tmp_path / "c.csv").write_text("ROI;X;Y;Z;Radius\nM1;-38,5;-22;56;\nSTN;9;8;7;3\n")
    spheres = toolkit.read_spheres(tmp_path / "c.csv")
    assert spheres.loc["M1"].tolist() == [-38.5, -22, 56, 5]
    assert spheres.loc["STN", "radius"] == 3


def test_spheres_keep_names_from_an_index_or_from_numbers():
    table = pd.DataFrame(CENTERS, index=[*"xyz"]).T
    assert list(toolkit.read_spheres(table).index) == ["left", "right"]
    assert toolkit.read_spheres({4: (1, 2, 3)}, {4: 8}).loc["4", "radius"] == 8


def test_runs_are_matched_by_region_and_errors_name_the_run():
    runs = toolkit.read_bold_runs([TABLE, TABLE[["b", "a"]]], t_r=2)
    pd.testing.assert_frame_equal(runs[1][0], TABLE)
    with pytest.raises(ValueError, match="Run 2 of 2: Region 'b'"):
        toolkit.read_bold_runs([TABLE, TABLE[["a"]]], t_r=2)


@pytest.mark.parametrize(
    ("step", "unit", "t_r"),
    [(800, "msec", None), (800, "sec", 0.8), (1, "unknown", 0.8)],
)
def test_the_repetition_time_is_in_seconds(step, unit, t_r):
    run = make_run(step, unit)
    assert toolkit.region_time_series(run, t_r=t_r, centers=CENTERS)[1] == 0.8


def test_nan_matters_only_inside_a_region():
    run = make_run(dtype=float)
    run.dataobj[7, 4, 4, 3] = np.nan  # at the origin
    assert toolkit.region_time_series(run, centers=CENTERS)[0].shape == (6, 2)
    with pytest.raises(ValueError, match=r"'right' has NaN.*scan 3"):
        toolkit.region_time_series(run, centers=CENTERS, radius=7)


@pytest.mark.parametrize(
    ("bold", "options", "message"),
    [
        (TABLE, {"t_r": 2000}, "milliseconds"),
        (TABLE, {}, "Give t_r"),
        (TABLE.assign(b=5), {"t_r": 2}, "'b' is constant"),
        (TABLE, {"t_r": 2, "centers": CENTERS}, "apply to 4-D images"),
        (make_run(), {}, "centers or atlas"),
        (make_run(), {"t_r": 2.5, "centers": CENTERS}, "at odds with the header"),
        (make_run(2000), {"centers": CENTERS}, "milliseconds"),
        (make_run(), {"centers": {"far": (13, 0, 0)}}, "'far'.*outside the image"),
        (make_run(), {"centers": [(-0.008, 0, 0)]}, "metres"),
        (make_run(), {"centers": [(1, 2)]}, r"\(x, y, z\)"),
    ],
)
def test_bad_input_is_refused(bold, options, message):
    with pytest.raises(ValueError, match=message):
        toolkit.region_time_series(bold, **options)
