"""The smoothing matrix W of J = W Z (Aihara et al. 2012, equation 5)."""

import hashlib

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.sparse.csgraph import dijkstra
from scipy.spatial import KDTree

from mne_fusion import toolkit

# Cross-validation and simulations fit many times on one source space.
_recent: dict[bytes, sparse.csr_array] = {}


def _hemisphere(
    points: NDArray, triangles: NDArray, used: NDArray, radius: float
) -> sparse.csr_array:
    if not len(used):
        return sparse.csr_array((0, 0))
    graph, tree, reach = (
        toolkit.edge_graph(points, triangles),
        KDTree(points),
        2 * radius,
    )
    column = np.full(len(points), -1)
    column[used] = np.arange(len(used))
    # A short path stays near its start, so each box of sources needs only the mesh
    # around it. That keeps the work linear in the number of vertices.
    boxes = np.unique(points[used] // 0.03, axis=0, return_inverse=True)[1].ravel()
    entries = []
    for box in range(boxes.max() + 1):
        starts = used[boxes == box]
        centre = points[starts].mean(axis=0)
        extent = np.linalg.norm(points[starts] - centre, axis=1).max() + reach
        near = np.sort(tree.query_ball_point(centre, extent))
        lengths = dijkstra(
            graph[near][:, near], indices=np.searchsorted(near, starts), limit=reach
        )
        row, col = np.nonzero(np.isfinite(lengths) & (column[near] >= 0))
        weight = np.exp(-((lengths[row, col] / radius) ** 2))
        entries.append((weight, column[starts[row]], column[near[col]]))
    weight, row, col = map(np.concatenate, zip(*entries, strict=True))
    weight /= np.bincount(row, weight)[row]
    indices = (row.astype(np.int32), col.astype(np.int32))
    return sparse.csr_array((weight, indices), shape=(len(used),) * 2)


def smoothing_matrix(forward: mne.Forward, radius: float) -> sparse.csr_array:
    """Return W, with weights exp(−d² / R²) along the surface and rows that sum to one.

    Distances follow the edges of the full mesh, and are cut at 2R.
    """
    if not radius:
        return sparse.eye_array(forward["nsource"], format="csr")
    meshes = [(hemi["rr"], hemi["tris"], hemi["vertno"]) for hemi in forward["src"]]
    digest = hashlib.sha1(repr(radius).encode(), usedforsecurity=False)
    for mesh in meshes:
        for array in mesh:
            digest.update(np.ascontiguousarray(array).data)
    key = digest.digest()
    if key not in _recent:
        if len(_recent) >= 4:
            _recent.clear()
        blocks = [_hemisphere(*mesh, radius) for mesh in meshes]
        _recent[key] = sparse.block_diag(blocks, format="csr")
    return _recent[key].copy()
