import mne_fusion as mf
from mne_fusion.testing import parametrize_with_checks


@parametrize_with_checks(*(plugin.name for plugin in mf.list_plugins()))
def test_bundled_method(check):
    check()
