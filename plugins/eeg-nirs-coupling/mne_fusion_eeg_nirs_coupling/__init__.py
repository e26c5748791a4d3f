"""Coupling between simultaneous EEG and fNIRS (Takeuchi et al. 2009)."""

import lazy_loader

import mne_fusion as mf

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
REQUIRES_INTERFACE = 1

_CITATION = (
    "Takeuchi M, Hori E, Takamoto K, et al. (2009). Brain cortical mapping by "
    "simultaneous recording of functional near infrared spectroscopy and "
    "electroencephalograms from the whole brain during right median nerve stimulation. "
    "Brain Topography 22, 197-214."
)


@mf.hookimpl
def register_preprocessors() -> list[mf.Method]:
    """List the preprocessors."""
    return [
        mf.Method(
            "align-clocks",
            f"{__name__}._clocks:align_clocks",
            "Put a recording on another device's clock, from shared triggers.",
            accepts=["Raw"],
            citation=_CITATION,
            example=f"{__name__}._examples:clocks",
        )
    ]


@mf.hookimpl
def register_statistics() -> list[mf.Method]:
    """List the statistics."""
    return [
        mf.Method(
            "csd-nirs-correlation",
            f"{__name__}._correlation:csd_nirs_correlation",
            "Correlate an EEG component's current source density with an fNIRS map.",
            accepts=["Evoked"],
            citation=_CITATION,
            example=f"{__name__}._examples:correlation",
        ),
        mf.Method(
            "dipole-nirs-distance",
            f"{__name__}._distance:dipole_nirs_distance",
            "Measure from an EEG component's dipole to the strongest fNIRS channel.",
            accepts=["Evoked"],
            citation=_CITATION,
            example=f"{__name__}._examples:distance",
        ),
    ]
