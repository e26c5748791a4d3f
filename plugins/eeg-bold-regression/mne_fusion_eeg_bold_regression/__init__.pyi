from ._artifacts.clean import remove_mr_artifacts
from ._group.compare import compute_eeg_bold_group
from ._group.laterality import EEGBOLDLaterality
from ._group.result import EEGBOLDGroup
from ._subject.fit import fit_eeg_bold
from ._subject.result import EEGBOLDRegression

__all__ = [
    "EEGBOLDGroup",
    "EEGBOLDLaterality",
    "EEGBOLDRegression",
    "compute_eeg_bold_group",
    "fit_eeg_bold",
    "remove_mr_artifacts",
]
