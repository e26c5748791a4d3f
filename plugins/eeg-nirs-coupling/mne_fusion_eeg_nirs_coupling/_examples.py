"""Small simulated inputs for each method."""

from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

import mne_fusion as mf

from ._maps import electrode_positions

# Under C3, in metres in the head frame.
_SOURCE = np.array([-0.047, 0.012, 0.092])


def _cap() -> mne.Info:
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    return mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")


def _optodes(midpoints: NDArray) -> mne.Info:
    """Lay a 3 cm HbO channel across each point."""
    names = [f"S{n}_D{n} hbo" for n in range(1, len(midpoints) + 1)]
    info = mne.create_info(names, 10.0, "hbo")
    for channel, point in zip(info["chs"], midpoints, strict=True):
        across = np.cross(point, [0.0, 1.0, 0.0])
        across *= 0.015 / np.linalg.norm(across)
        channel["loc"][:9] = [*point, *(point - across), *(point + across)]
    return info


def clocks() -> tuple[mne.io.BaseRaw, dict[str, Any]]:
    """Return fNIRS that started 2 s after the EEG, and whose clock drifts."""
    rng = np.random.default_rng(0)
    onsets = np.cumsum(rng.uniform(6, 12, 10))
    eeg = mne.io.RawArray(np.zeros((64, 30_000)), _cap(), verbose="error")
    eeg.set_annotations(mne.Annotations(onsets, 0, "stimulus"))
    info = _optodes(electrode_positions(eeg.info)[8:16])
    nirs = mne.io.RawArray(rng.normal(0, 1e-6, (8, 1200)), info, verbose="error")
    nirs.set_annotations(mne.Annotations((onsets - 2) / 1.0005, 0, "stimulus"))
    return nirs, {"reference": eeg}


def _responses() -> tuple[mne.Evoked, mne.Evoked, mne.bem.ConductorModel]:
    """Return the EEG and the HbO map of one radial source in a spherical head."""
    rng, info = np.random.default_rng(0), _cap()
    with mne.use_log_level("error"):
        sphere = mne.make_sphere_model("auto", "auto", info)
        outward = (_SOURCE - sphere["r0"]) / np.linalg.norm(_SOURCE - sphere["r0"])
        dipole = mne.Dipole([0.0], [_SOURCE], [1e-8], [outward], [100.0])
        gain = mne.make_forward_dipole(dipole, sphere, info)[0]["sol"]["data"]
        data = gain * 1e-8 * np.hanning(13) + rng.normal(0, 2e-8, (64, 13))
        points = electrode_positions(info)
        points = points[points[:, 2] > 0.07]
        spread = np.linalg.norm(points - _SOURCE, axis=1, keepdims=True) / 0.025
        hbo = 1e-6 * np.exp(-(spread**2) / 2) + rng.normal(0, 1e-8, spread.shape)
        nirs = mne.EvokedArray(hbo, _optodes(points))
        return mne.EvokedArray(data, info), nirs, sphere


def correlation() -> tuple[mne.Evoked, dict[str, Any]]:
    """Return an EEG component and an HbO map with one source."""
    eeg, nirs, _ = _responses()
    return eeg, {"nirs": nirs, "n_surrogates": 999, "rng": 0}


def distance() -> tuple[mne.Evoked, dict[str, Any]]:
    """Return the same, with the sphere, in which a dipole is fitted quickly."""
    eeg, nirs, sphere = _responses()
    forward = mf.datasets.template_forward(eeg.info)
    return eeg, {"nirs": nirs, "forward": forward, "bem": sphere}
