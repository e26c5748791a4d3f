from ._binned import PhaseConditionedAmplitude
from ._conditioned import compute_phase_conditioned_amplitude
from ._coupling import PhaseAmplitudeCoupling
from ._pac import compute_pac

__all__ = [
    "PhaseAmplitudeCoupling",
    "PhaseConditionedAmplitude",
    "compute_pac",
    "compute_phase_conditioned_amplitude",
]
