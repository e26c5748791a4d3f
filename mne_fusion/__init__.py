"""EEG and MEG fused with fNIRS, fMRI and SPECT, as plugins on MNE-Python."""

from importlib.metadata import version

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
__version__ = version("mne-fusion")
del lazy_loader, version
