"""A prior from an fMRI statistic."""

import os
from pathlib import Path
from typing import Any

import mne
import nibabel as nib
import numpy as np
from numpy.typing import NDArray
from scipy.ndimage import map_coordinates

import mne_fusion as mf
from mne_fusion import toolkit

from .scaling import apply_threshold, scaled_prior

# Sources lie on the white surface; the grey matter is the 3 mm above it.
_HEIGHTS = np.array([0.0, 1.5, 3.0])


def _surface_to_image(
    subject: str | None, space: str, subjects_dir: str | os.PathLike[str] | None
) -> NDArray:
    """Return the affine from the surfaces' millimetres to the image's."""
    if space == "surface" or (subject or "").rstrip("3456") == "fsaverage":
        return np.eye(4)
    subjects_dir = subjects_dir or mne.get_config("SUBJECTS_DIR")
    folder = Path(subjects_dir or "", subject or "", "mri").expanduser()
    scans = [p for p in (folder / "orig.mgz", folder / "T1.mgz") if p.is_file()]
    if not (subjects_dir and scans):
        raise FileNotFoundError(
            f"Placing an image in {space} space on subject {subject!r} needs that "
            "subject's FreeSurfer mri folder. Give subjects_dir, or space='surface' if "
            "the image is already in the coordinates of the surfaces."
        )
    if space == "mni":
        affine = mne.read_talxfm(subject, subjects_dir)["trans"].copy()
        affine[:3, 3] *= 1e3
        return affine
    header = nib.load(scans[0]).header
    return header.get_vox2ras() @ np.linalg.inv(header.get_vox2ras_tkr())


def _normals(forward: mne.Forward) -> NDArray:
    """Return the sources' outward normals in the MRI frame."""
    normals = np.vstack([hemi["nn"][hemi["vertno"]] for hemi in forward["src"]])
    if forward["src"][0]["coord_frame"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD:
        return normals @ forward["mri_head_t"]["trans"][:3, :3]
    return normals


@mf.recorded
def make_fmri_prior(
    image: Any,
    forward: mne.Forward,
    *,
    threshold: float = 3.09,
    tail: str = "positive",
    space: str = "mni",
    subjects_dir: str | os.PathLike[str] | None = None,
    verbose: bool | str | int | None = None,
) -> mf.Prior:
    """Make a prior from an fMRI map: threshold it, sample it, and scale it to one.

    Parameters
    ----------
    image : path-like | nibabel image
        A 3-D map of z or t values. Cortex outside it, or where it is NaN, is outside
        the prior's coverage.
    forward : mne.Forward
        A forward model with a surface source space.
    threshold : float
        In the map's units. The default is p < 0.001, one-sided, for a z map.
    tail : "positive" | "negative" | "both"
        Which sign counts as activity. ``"both"`` suits a left-minus-right contrast.
    space : "mni" | "subject" | "surface"
        The image's coordinates: MNI, the scanner coordinates of the subject's
        anatomical scan, or FreeSurfer's surface RAS. On the template they are the same.
    subjects_dir : path-like | None
        FreeSurfer's subjects folder, which an individual head needs for ``"mni"`` and
        ``"subject"``. None takes MNE's ``SUBJECTS_DIR``.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    prior : mne_fusion.Prior
        The prior.
    """
    toolkit.check_choice("space", space, ("mni", "subject", "surface"))
    cortex = toolkit.Cortex.from_forward(forward)
    image = toolkit.load_image(image)
    values = np.asarray(image.dataobj, float)
    size = apply_threshold(values, threshold, tail)

    to_image = _surface_to_image(cortex.subject, space, subjects_dir)
    points = cortex.positions * 1e3 + _HEIGHTS[:, None, None] * _normals(forward)
    voxels = nib.affines.apply_affine(np.linalg.inv(image.affine) @ to_image, points).T
    seen = map_coordinates(np.isfinite(values), voxels, order=0, mode="grid-constant")
    coverage = seen.any(axis=1)
    sampled = map_coordinates(size, voxels, order=1, mode="nearest").mean(axis=1)
    if not sampled[coverage].any():
        raise ValueError(
            f"The prior is empty: none of the {np.count_nonzero(size)} voxels over the "
            f"threshold lies on the cortex. Check that the image is in {space} space, "
            "or lower the threshold."
        )
    return scaled_prior(forward, sampled, coverage)
