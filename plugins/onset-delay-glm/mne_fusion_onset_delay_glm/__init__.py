"""When each fNIRS channel responds: the onset-delay GLM of Takeuchi et al. (2009)."""

import lazy_loader

import mne_fusion as mf

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
REQUIRES_INTERFACE = 1


@mf.hookimpl
def register_statistics() -> list[mf.Method]:
    """List the statistics."""
    return [
        mf.Method(
            "onset-delay-glm",
            "mne_fusion_onset_delay_glm._glm:fit_onset_delay_glm",
            "Each fNIRS channel's response and its delay, with autoregressive noise.",
            accepts=["Raw", "list"],
            citation=(
                "Takeuchi M, Hori E, Takamoto K, et al. (2009). Brain cortical mapping "
                "by simultaneous recording of functional near infrared spectroscopy "
                "and electroencephalograms from the whole brain during right median "
                "nerve stimulation. Brain Topography 22, 197-214."
            ),
            example="mne_fusion_onset_delay_glm._examples:delayed_blocks",
        )
    ]
