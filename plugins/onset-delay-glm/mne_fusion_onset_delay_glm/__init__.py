"""The onset-delay-glm plugin."""

import mne_fusion as mf


@mf.hookimpl
def register_statistics() -> list[mf.Method]:
    """List the statistics."""
    return []
