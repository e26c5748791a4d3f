"""Simulated scans with a known truth, for the SPECT tests."""

import nibabel as nib
import numpy as np
from nibabel.affines import apply_affine, from_matvec
from scipy import ndimage

# The mid-plane is deliberately not the centre of the array.
SHAPE, AFFINE = (30, 32, 27), from_matvec(6.0 * np.eye(3), [-96, -114, -66])
FOCUS = np.array([36.0, -12.0, -18.0])
SIDES = ["left"] * 4 + ["right"] * 5


def positions(shape=SHAPE, affine=AFFINE):
    return apply_affine(affine, np.moveaxis(np.indices(shape), 0, -1))


def on_side(point, side):
    return np.multiply(point, [-1 if side == "left" else 1, 1, 1])


def ball(points, centre, radius=18):
    return np.linalg.norm(points - centre, axis=-1) <= radius


def brain(points):
    """A symmetric ellipsoid whose uptake rises towards the outside."""
    radius = np.linalg.norm((points - [0, -18, 12]) / [68, 84, 66], axis=-1)
    return (60 + 40 * radius**2) / (1 + np.exp(25 * (radius - 1))) + 1


def scans(sides, change=-0.2, noise=0.04, seed=0, shape=SHAPE, affine=AFFINE):
    """Plant a change at the focus on each side; None is a healthy person."""
    rng, points = np.random.default_rng(seed), positions(shape, affine)
    healthy, images = brain(points), []
    for side in sides:
        lesion = 1 + change * ball(points, on_side(FOCUS, side)) * (side is not None)
        field = ndimage.gaussian_filter(rng.normal(size=shape), 0.7)
        data = healthy * lesion * (1 + noise * field / field.std())
        images.append(nib.Nifti1Image(rng.uniform(0.5, 2) * data, affine))
    return images


def stored_as(image, codes):
    current = nib.io_orientation(image.affine)
    wanted = nib.orientations.axcodes2ornt(codes)
    return image.as_reoriented(nib.orientations.ornt_transform(current, wanted))


def value_at(image, points):
    voxels = np.rint(apply_affine(np.linalg.inv(image.affine), points)).astype(int)
    return image.get_fdata()[tuple(np.moveaxis(voxels, -1, 0))]


def lopsided_atlas():
    """Regions whose left parts are larger, and lie deeper, than their right parts."""
    points, labels, names = positions(), np.zeros(SHAPE, np.int16), {}
    centres = {"Focus": FOCUS, "Frontal": (36, 30, 36), "Cerebellum": (30, -66, -12)}
    for region, centre in centres.items():
        for suffix, at, radius in [
            ("R", centre, 12),
            ("L", on_side(centre, "left") + np.array([6, 0, 0]), 12.5),
        ]:
            names[len(names) + 1] = f"{region}_{suffix}"
            labels[ball(points, at, radius)] = len(names)
    return {"atlas": nib.Nifti1Image(labels, AFFINE), "atlas_labels": names}
