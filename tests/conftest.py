import pytest

from mne_fusion import _registry


@pytest.fixture(autouse=True)
def _forget_script_plugins(monkeypatch):
    monkeypatch.setattr(_registry, "_from_scripts", {})
