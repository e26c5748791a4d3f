from ._glm import fit_onset_delay_glm
from ._group import side_by_delay_anova
from ._result import OnsetDelayGLM

__all__ = ["OnsetDelayGLM", "fit_onset_delay_glm", "side_by_delay_anova"]
