"""The simulation and metrics of Aihara et al. (2012), to score any inverse solver."""

from ._metrics import score
from ._run import cap_info, evaluate
from ._simulation import Simulation, simulate, simulated_prior

__all__ = ["Simulation", "cap_info", "evaluate", "score", "simulate", "simulated_prior"]
