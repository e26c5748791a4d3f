"""Two cortical sources in background activity and sensor noise."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from numpy.typing import NDArray

import mne_fusion as mf
from mne_fusion import toolkit

from .._solvers.smoothing import smoothing_matrix

_SFREQ = 1000.0
_FREQUENCIES = np.array([[4.0], [10.0]])
_PEAK = 10e-9
_BACKGROUND = 0.2e-9
_SENSOR_NOISE = 1.5e-6
_PRIORS = ("correct", "false-positive", "missing", "none")


@dataclass(frozen=True, eq=False, repr=False)
class Simulation:
    """A simulated EEG average with its truth.

    Parameters
    ----------
    evoked : mne.Evoked
        The EEG from -0.4 to 0.4 s. The sources are active after zero.
    cortex : mne_fusion.toolkit.Cortex
        The source space.
    sources : array of int, shape (2,)
        The centres of S1 and S2, as indices into the source space.
    patterns : array, shape (n_sources, 2)
        Each one's share of current at every source; the columns sum to one.
    waveforms : array, shape (2, n_times)
        Their total currents in A·m.
    noise_cov : mne.Covariance
        The true covariance of background and sensor noise in one trial.
    """

    evoked: mne.Evoked
    cortex: toolkit.Cortex
    sources: NDArray
    patterns: NDArray
    waveforms: NDArray
    noise_cov: mne.Covariance


def fixed(forward: mne.Forward) -> mne.Forward:
    """Return the forward with currents normal to the cortex."""
    if forward["source_ori"] == mne.io.constants.FIFF.FIFFV_MNE_FIXED_ORI:
        return forward
    return mne.convert_forward_solution(forward, True, True, verbose="error")


def simulate(
    forward: mne.Forward,
    *,
    n_trials: int = 1,
    extent: float = 0.0,
    amplitude: float = _PEAK,
    rng: Any = None,
) -> Simulation:
    """Simulate the paper's EEG: two random sources at 4 and 10 Hz, peaking at 0.2 s.

    Every source carries white background activity of 0.2 nA·m, and every electrode
    white noise of 1.5 µV.

    Parameters
    ----------
    forward : mne.Forward
        An EEG forward model with a surface source space.
    n_trials : int
        The number of trials averaged. The paper has one.
    extent : float
        The radius R, in metres, of a Gaussian patch along the cortex that shares each
        source's current. Zero gives the paper's points.
    amplitude : float
        Each source's peak, in A·m. Zero gives pure noise.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    simulation : Simulation
        The data and the truth.
    """
    toolkit.check_number("n_trials", n_trials, at_least=1, integer=True)
    toolkit.check_number("extent (metres)", extent, at_least=0, at_most=0.03)
    toolkit.check_number("amplitude", amplitude, at_least=0)
    cortex = toolkit.Cortex.from_forward(forward)
    if set(forward["info"].get_channel_types()) != {"eeg"}:
        raise ValueError(
            "The paper's noise levels are for EEG. Keep the EEG alone with "
            "mne.pick_types_forward(forward, meg=False, eeg=True)."
        )
    rng = np.random.default_rng(rng)
    gain = fixed(forward)["sol"]["data"].astype(float)
    sources = rng.choice(len(cortex), 2, replace=False)
    patterns = smoothing_matrix(forward, extent)[sources].toarray().T
    times = np.arange(-400, 401) / _SFREQ
    hann = np.sin(np.pi * times / 0.4) ** 2 * (times > 0)
    waveforms = amplitude * hann * np.cos(2 * np.pi * _FREQUENCIES * (times - 0.2))
    noise = _BACKGROUND**2 * gain @ gain.T + _SENSOR_NOISE**2 * np.eye(len(gain))
    draws = rng.standard_normal((len(gain), len(times))) / np.sqrt(n_trials)
    data = gain @ patterns @ waveforms + np.linalg.cholesky(noise) @ draws

    info = mne.create_info(forward.ch_names, _SFREQ, "eeg")
    for channel, modelled in zip(info["chs"], forward["info"]["chs"], strict=True):
        channel["loc"][:] = modelled["loc"]
    evoked = mne.EvokedArray(
        data, info, times[0], "simulated", n_trials, verbose="error"
    )
    noise_cov = mne.Covariance(noise, forward.ch_names, [], [], nfree=10**6)
    return Simulation(evoked, cortex, sources, patterns, waveforms, noise_cov)


def simulated_prior(
    simulation: Simulation,
    kind: str = "correct",
    *,
    radius: float = 0.006,
    off_center: bool = False,
    rng: Any = None,
) -> mf.Prior | None:
    """Make one of the paper's priors: one inside some spheres, and zero elsewhere.

    Parameters
    ----------
    simulation : Simulation
        The simulation.
    kind : "correct" | "false-positive" | "missing" | "none"
        Spheres at both sources; at both and at a random place; at S1 alone; or none.
    radius : float
        The spheres' radius in metres.
    off_center : bool
        Whether each sphere is centred on a random source within ``radius`` of the true
        one. The paper centres them on the truth, which flatters any method.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    prior : mne_fusion.Prior | None
        The prior, which covers the whole cortex; None for ``"none"``.
    """
    toolkit.check_choice("kind of prior", kind, _PRIORS)
    toolkit.check_number("radius (metres)", radius, above=0, at_most=0.1)
    if kind == "none":
        return None
    rng, cortex = np.random.default_rng(rng), simulation.cortex

    def sphere(center: int) -> NDArray:
        return (
            np.linalg.norm(cortex.positions - cortex.positions[center], axis=1)
            <= radius
        )

    centers = list(simulation.sources[: 1 if kind == "missing" else 2])
    if off_center:
        centers = [rng.choice(np.flatnonzero(sphere(center))) for center in centers]
    if kind == "false-positive":
        centers.append(rng.integers(len(cortex)))
    activity = np.any([sphere(center) for center in centers], axis=0)
    return mf.Prior(
        activity=activity, coverage=np.ones(len(cortex), bool), cortex=cortex
    )
