"""MNE's dipole fit, the models that it needs, and the paper's dipolarity."""

import mne
import numpy as np

from mne_fusion import toolkit

from ._maps import electrode_positions

_MAX_ELECTRODE_SHIFT = 0.01


def check_models(
    forward: mne.Forward | None,
    bem: mne.bem.ConductorModel | None,
    noise_cov: mne.Covariance | None,
) -> None:
    """Refuse to mix one head's cortex with another head's conductor."""
    for name, value, kind, reader in (
        ("forward", forward, mne.Forward, "read_forward_solution"),
        ("bem", bem, mne.bem.ConductorModel, "read_bem_solution"),
        ("noise_cov", noise_cov, mne.Covariance, "read_cov"),
    ):
        if value is not None and not isinstance(value, kind):
            raise TypeError(
                f"{name} must be a {kind.__name__} or None, got "
                f"{type(value).__name__}. Read a file with mne.{reader}."
            )
    if forward is None:
        if bem is not None and not bem["is_sphere"]:
            raise ValueError(
                "bem was given without forward. Give the same head's forward too, for "
                "its cortex and its transform between head and MRI."
            )
    elif bem is None:
        subject = forward["src"][0].get("subject_his_id")
        if (subject or "").rstrip("3456") != "fsaverage":
            raise ValueError(
                f"forward belongs to subject {subject!r}, not to the template head. "
                "Give that subject's conductor model as bem."
            )


def check_forward_fits(forward: mne.Forward, info: mne.Info) -> None:
    """Warn if a forward model, and so its transform, is another recording's."""
    ours, theirs = (
        dict(zip(each["ch_names"], electrode_positions(each), strict=True))
        for each in (info, forward["info"])
    )
    shifts = [
        np.linalg.norm(ours[name] - theirs[name]) for name in ours.keys() & theirs
    ]
    if shifts and np.median(shifts) > _MAX_ELECTRODE_SHIFT:
        toolkit.warn(
            f"The electrodes are a median {np.median(shifts) * 1e3:.0f} mm from where "
            "forward has them. Make the forward from this recording's info."
        )


def fit_dipole(
    peak: mne.Evoked,
    noise_cov: mne.Covariance | None,
    bem: mne.bem.ConductorModel,
    trans: mne.transforms.Transform,
) -> tuple[mne.Dipole, float]:
    """Fit one sample of average-referenced EEG, and give the dipolarity in per cent."""
    if noise_cov is None:
        noise_cov = mne.make_ad_hoc_cov(peak.info, verbose="error")
    lacking = [name for name in peak.ch_names if name not in noise_cov.ch_names]
    if lacking:
        raise ValueError(
            f"noise_cov has no entry for {', '.join(lacking[:5])}. Compute it from the "
            "epochs that were averaged, or mark those electrodes as bad."
        )
    dipole, residual = mne.fit_dipole(peak, noise_cov, bem, trans, verbose="warning")
    # The paper's measure is on the potentials; MNE's gof is on the whitened data.
    explained = 1 - np.sum(residual.data**2) / np.sum(peak.data**2)
    return dipole, float(100 * np.sqrt(max(explained, 0)))
