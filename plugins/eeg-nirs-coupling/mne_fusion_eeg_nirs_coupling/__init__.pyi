from ._clock_fit import ClockFit, get_clock_fit
from ._clocks import align_clocks
from ._correlation import CSDNIRSCorrelation, csd_nirs_correlation
from ._distance import DipoleNIRSDistance, dipole_nirs_distance

__all__ = [
    "CSDNIRSCorrelation",
    "ClockFit",
    "DipoleNIRSDistance",
    "align_clocks",
    "csd_nirs_correlation",
    "dipole_nirs_distance",
    "get_clock_fit",
]
