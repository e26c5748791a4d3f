from ._anova import compute_channel_anova
from ._channel_sets import compare_channel_sets
from ._decode import decode_svm
from ._decoding import Decoding
from ._estimators import SVMDecoder, WindowFeatures
from ._f_maps import ChannelAnova
from ._set_comparison import ChannelSetComparison

__all__ = [
    "ChannelAnova",
    "ChannelSetComparison",
    "Decoding",
    "SVMDecoder",
    "WindowFeatures",
    "compare_channel_sets",
    "compute_channel_anova",
    "decode_svm",
]
