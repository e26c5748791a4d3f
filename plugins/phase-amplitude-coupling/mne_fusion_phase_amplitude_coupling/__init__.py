"""Coupling between the phase of slow rhythms and the amplitude of fast activity."""

import lazy_loader

import mne_fusion as mf

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
REQUIRES_INTERFACE = 1

_TORT = "Tort et al. (2010), Journal of Neurophysiology"


@mf.hookimpl
def register_statistics() -> list[mf.Method]:
    """List the statistics."""
    return [
        mf.Method(
            "pac",
            f"{__name__}._pac:compute_pac",
            "Phase-amplitude coupling per channel, band pair and time window.",
            accepts=["Raw", "Epochs"],
            citation=(
                "Synchronisation index: Cohen (2008), Journal of Neuroscience Methods. "
                f"Modulation index: {_TORT}. "
                "Mean vector length: Canolty et al. (2006), Science."
            ),
            example=f"{__name__}._examples:pac",
        ),
        mf.Method(
            "phase-conditioned-amplitude",
            f"{__name__}._conditioned:compute_phase_conditioned_amplitude",
            "Fast amplitude per slow phase bin and condition, with an F value per bin.",
            accepts=["Epochs"],
            citation=f"Mean amplitude per phase bin: {_TORT}.",
            example=f"{__name__}._examples:phase_conditioned_amplitude",
        ),
    ]
