"""The minimum-norm estimate, weighted by a fixed prior."""

import mne
import numpy as np
from numpy.typing import NDArray
from scipy import linalg

import mne_fusion as mf
from mne_fusion import toolkit

from .baseline import baseline_mask
from .noise import noise_covariance


def _depth_weights(forward: mne.Forward, info: mne.Info, depth: float) -> NDArray:
    with mne.use_log_level("error"):
        forward = mne.pick_channels_forward(forward, info["ch_names"], ordered=True)
        fixed = forward["source_ori"] == mne.io.constants.FIFF.FIFFV_MNE_FIXED_ORI
        if not fixed:
            forward = mne.convert_forward_solution(forward, surf_ori=True)
        weights = mne.forward.compute_depth_prior(
            forward, info, exp=depth, limit=10, limit_depth_chs=True
        )
    return weights if fixed else weights[2::3]


@mf.recorded
def fit_minimum_norm(
    inst: mne.Evoked | mne.BaseEpochs,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    prior: mf.Prior | None = None,
    lambda2: float = 1 / 9,
    magnification: float = 100.0,
    depth: float | None = None,
    baseline: tuple[float | None, float | None] | None = None,
    picks: str | list[str] | None = None,
    verbose: bool | str | int | None = None,
) -> mf.Inverse:
    """Fit the minimum-norm estimate, with source variances fixed by a prior.

    Without a prior this is MNE's ``method="MNE"`` with ``fixed=True``.

    Parameters
    ----------
    inst : mne.Evoked | mne.Epochs
        EEG, MEG or both.
    forward : mne.Forward
        A forward model with a surface source space.
    noise_cov : mne.Covariance | None
        The noise covariance. Without it, the noise is taken from ``baseline``, or else
        is white within each sensor type.
    prior : mne_fusion.Prior | None
        With activity ``a``, a source's variance is ``1 + (magnification - 1) a²``.
    lambda2 : float
        The regularisation, ``1 / SNR²``, as in MNE.
    magnification : float
        The variance of a fully active source relative to a silent one.
    depth : float | None
        The exponent of MNE's depth weighting, whose own default is 0.8. None is off.
    baseline : tuple | None
        A rest period, in seconds, from which to estimate the noise if there is no
        ``noise_cov``.
    picks : str | list of str | None
        Channel types or names; by default all good EEG and MEG.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    inverse : mne_fusion.Inverse
        The filter.
    """
    toolkit.check_number("lambda2", lambda2, above=0)
    toolkit.check_number("magnification", magnification, at_least=1)
    if depth is not None:
        toolkit.check_number("depth", depth, at_least=0)
    space = toolkit.reduce_sensors(inst, forward, noise_cov, prior=prior, picks=picks)
    gain, operator = space.lead_field, space.operator
    if noise_cov is None and baseline is not None:
        rest = baseline_mask(inst, space.data, baseline, False)
        noise = noise_covariance(space.data[:, :, rest], np.eye(len(gain)))
        whitener = linalg.inv(linalg.cholesky(noise, lower=True))
        gain, operator = whitener @ gain, whitener @ operator

    variance = np.ones(gain.shape[1])
    if prior is not None:
        variance += (magnification - 1) * prior.activity**2
    if depth:
        variance *= _depth_weights(forward, space.info, depth)
    weighted = gain * variance
    weighted *= len(gain) / np.sum(weighted * gain)
    covariance = weighted @ gain.T + lambda2 * np.eye(len(gain))
    kernel = weighted.T @ linalg.solve(covariance, operator, assume_a="pos")
    return mf.Inverse(cortex=space.cortex, info=space.info, kernel=kernel, prior=prior)
