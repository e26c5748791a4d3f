from ._anova import ChannelAnova, compute_channel_anova
from ._channel_sets import ChannelSetComparison, compare_channel_sets
from ._decode import decode_svm
from ._decoding import Decoding
from ._estimators import SVMDecoder, WindowFeatures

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
