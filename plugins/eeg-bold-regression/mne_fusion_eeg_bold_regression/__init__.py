"""Find the cortical origin of EEG rhythms from simultaneous fMRI."""

import lazy_loader

import mne_fusion as mf

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
REQUIRES_INTERFACE = 1

_CITATION = (
    "Mizuhara H (2012). Cortical dynamics of human scalp EEG origins in a visually "
    "guided motor execution. NeuroImage."
)


@mf.hookimpl
def register_preprocessors() -> list[mf.Method]:
    """List the preprocessors."""
    return [
        mf.Method(
            "mr-artifacts",
            f"{__name__}._artifacts.clean:remove_mr_artifacts",
            "Remove gradient, pulse and eye artefacts from EEG recorded during fMRI.",
            accepts=["Raw"],
            citation=_CITATION,
            example=f"{__name__}._examples:artifacts",
        )
    ]


@mf.hookimpl
def register_statistics() -> list[mf.Method]:
    """List the statistics."""
    return [
        mf.Method(
            "eeg-bold-regression",
            f"{__name__}._subject.fit:fit_eeg_bold",
            "Regress one subject's EEG power on the BOLD of all regions at once.",
            accepts=["Raw", "list"],
            citation=_CITATION,
            example=f"{__name__}._examples:subject",
        ),
        mf.Method(
            "eeg-bold-group",
            f"{__name__}._group.compare:compute_eeg_bold_group",
            "Test EEG-BOLD coefficients, or the laterality of power, across subjects.",
            accepts=["list"],
            citation=_CITATION,
            example=f"{__name__}._examples:group",
        ),
    ]
