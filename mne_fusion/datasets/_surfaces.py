"""fsaverage's surfaces, from the files that MNE and nilearn ship. Metres, MRI frame."""

import functools
from pathlib import Path

import mne
import numpy as np
from numpy.typing import NDArray
from scipy.spatial import ConvexHull

N_VERTICES = 10242  # per hemisphere of fsaverage5
FSAVERAGE = Path(mne.__file__).parent / "data" / "fsaverage"

_NILEARN_NAMES = {"inflated": "infl"}
_CENTRE = np.array([0.0, -0.02, 0.01])
_MIN_SOURCE_TO_SKULL = 0.004
_MIN_SCALP_TO_BRAIN = 0.007
_MAX_SCALP_TO_BRAIN = 0.03


@functools.cache
def _files() -> dict[str, str]:
    from nilearn.datasets import fetch_surf_fsaverage

    return fetch_surf_fsaverage("fsaverage5")  # inside the package: no download


def _arrays(name: str) -> list[NDArray]:
    import nibabel as nib

    image = nib.GiftiImage.from_filename(_files()[name])
    return [array.data for array in image.darrays]


@functools.cache
def template_mesh(kind: str, hemi: str) -> tuple[NDArray, NDArray]:
    """Return points and triangles: white, pial, inflated or sphere; left or right."""
    points, triangles = _arrays(f"{_NILEARN_NAMES.get(kind, kind)}_{hemi}")
    return points.astype(float) / 1e3, triangles


@functools.cache
def template_sulci() -> NDArray:
    """Return each vertex's sulcal depth, left hemisphere first."""
    return np.concatenate([_arrays(f"sulc_{hemi}")[0] for hemi in ("left", "right")])


@functools.cache
def shipped_surface(name: str) -> tuple[NDArray, NDArray]:
    """Return the points and triangles of ``head`` or ``inner_skull-bem``."""
    path = FSAVERAGE / f"fsaverage-{name}.fif"
    (surface,) = mne.read_bem_surfaces(path, verbose="error")
    return surface["rr"], surface["tris"]


def _icosphere(order: int) -> tuple[NDArray, NDArray]:
    """Return unit vectors and outward triangles; fsaverage lists these points first."""
    points = template_mesh("sphere", "left")[0][: 10 * 4**order + 2]
    points = points / np.linalg.norm(points, axis=1, keepdims=True)
    triangles = ConvexHull(points).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    return points, triangles


def _cast_rays(directions: NDArray, name: str) -> NDArray:
    """Return the distance from the centre to a surface along each direction."""
    points, triangles = shipped_surface(name)
    corners = points[triangles] - _CENTRE
    # A ray meets a triangle when it is a mix of the corners with no negative weight.
    to_weights = np.linalg.inv(corners.transpose(0, 2, 1))
    distances = []
    for batch in np.array_split(directions, max(len(directions) // 64, 1)):
        weights = to_weights @ batch.T
        hit = weights.min(axis=1) >= -1e-9
        inverse_distance = np.where(hit, weights.sum(axis=1), 0).max(axis=0)
        distances.append(1 / inverse_distance.clip(1e-9))
    return np.concatenate(distances)


def _cortex_reach(directions: NDArray) -> NDArray:
    """Return how far the sources reach from the centre, within a triangle's width."""
    sources = np.vstack([template_mesh("white", h)[0] for h in ("left", "right")])
    along = directions @ (sources - _CENTRE).T
    near = along > np.cos(np.radians(8)) * np.linalg.norm(sources - _CENTRE, axis=1)
    return np.where(near, along, 0).max(axis=1)


def bem_surfaces(order: int = 3) -> dict[str, tuple[NDArray, NDArray]]:
    """Return three nested shells, innermost first, on an icosahedral grid.

    The shipped scalp includes face and neck, which are cut off 3 cm from the brain. The
    outer skull, which is not shipped, lies halfway between inner skull and scalp.
    """
    directions, triangles = _icosphere(order)
    # A boundary-element model is inaccurate for a source close to a coarse shell.
    inner = np.maximum(
        _cast_rays(directions, "inner_skull-bem"),
        _cortex_reach(directions) + _MIN_SOURCE_TO_SKULL,
    )
    cover = _cast_rays(directions, "head") - inner
    cover = cover.clip(_MIN_SCALP_TO_BRAIN, _MAX_SCALP_TO_BRAIN)
    shares = {"inner_skull": 0, "outer_skull": 0.5, "outer_skin": 1}
    return {
        name: (_CENTRE + directions * (inner + share * cover)[:, None], triangles)
        for name, share in shares.items()
    }
