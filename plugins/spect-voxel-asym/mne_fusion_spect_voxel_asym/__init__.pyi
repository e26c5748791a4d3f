from ._normalize import Normalization, fit_normalization, normalize_spect
from ._patient import PatientAsymmetry, patient_asymmetry
from ._template import symmetric_template
from ._voi import VoiAsymmetry, voi_asymmetry
from ._voxel import VoxelAsymmetry, voxel_asymmetry

__all__ = [
    "Normalization",
    "PatientAsymmetry",
    "VoiAsymmetry",
    "VoxelAsymmetry",
    "fit_normalization",
    "normalize_spect",
    "patient_asymmetry",
    "symmetric_template",
    "voi_asymmetry",
    "voxel_asymmetry",
]
