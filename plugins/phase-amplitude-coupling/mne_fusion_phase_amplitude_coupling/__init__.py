"""Coupling between the phase of slow rhythms and the amplitude of fast activity."""

import lazy_loader

import mne_fusion as mf

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
REQUIRES_INTERFACE = 1

_COHEN = "Cohen (2008). Assessing transient cross-frequency coupling in EEG data."
_TORT = (
    "Tort et al. (2010). Measuring phase-amplitude coupling between neuronal "
    "oscillations of different frequencies."
)
_CANOLTY = (
    "Canolty et al. (2006). High gamma power is phase-locked to theta oscillations in "
    "human neocortex."
)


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
                f"Synchronisation index: {_COHEN} Modulation index: {_TORT} "
                f"Mean vector length: {_CANOLTY}"
            ),
            example=f"{__name__}._examples:pac",
        ),
        mf.Method(
            "phase-conditioned-amplitude",
            f"{__name__}._conditioned:compute_phase_conditioned_amplitude",
            "Fast amplitude per slow phase bin and condition, with an F value per bin.",
            accepts=["Epochs"],
            citation=f"Mean amplitude per phase bin: {_TORT}",
            example=f"{__name__}._examples:phase_conditioned_amplitude",
        ),
    ]
