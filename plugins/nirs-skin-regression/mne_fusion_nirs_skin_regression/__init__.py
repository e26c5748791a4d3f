"""Remove skin blood flow from fNIRS with short channels, sparing the response."""

import lazy_loader

import mne_fusion as mf

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
REQUIRES_INTERFACE = 1

_CITATION = (
    "Aihara T, Takeda Y, Takeda K, et al. (2012). Cortical current source estimation "
    "from electroencephalography in combination with near-infrared spectroscopy as a "
    "hierarchical prior. NeuroImage 59, 4006-4021."
)


@mf.hookimpl
def register_preprocessors() -> list[mf.Method]:
    """List the two ways to estimate the skin signal."""
    return [
        mf.Method(
            "skin-pca",
            f"{__name__}._methods:regress_skin_pca",
            "Remove the short channels' first principal component from fNIRS.",
            accepts=["Raw"],
            citation=_CITATION,
            example=f"{__name__}._examples:tapping",
        ),
        mf.Method(
            "skin-nearest",
            f"{__name__}._methods:regress_skin_nearest",
            "Remove from each fNIRS channel its nearest short channel.",
            accepts=["Raw"],
            citation=_CITATION,
            example=f"{__name__}._examples:tapping",
        ),
    ]
