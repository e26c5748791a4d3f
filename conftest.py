"""Fixtures for the host's and the plugins' tests."""

import os
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import mne
import numpy as np
import pytest
from hypothesis import HealthCheck, settings
from threadpoolctl import threadpool_limits

import mne_fusion as mf

matplotlib.use("agg")
mne.set_log_level("warning")
settings.register_profile(
    "quick",
    max_examples=15,
    deadline=None,
    derandomize=True,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("quick")

# Tests run in parallel processes, and never touch the user's own cache.
os.environ.setdefault("OMP_NUM_THREADS", "1")
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ.setdefault(
    "MNE_FUSION_CACHE", str(Path(__file__).parent / ".pytest_cache" / "template")
)
threadpool_limits(1)


@pytest.fixture(autouse=True)
def _close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def data_dir():
    """Give the folder of public recordings."""
    folder = os.environ.get("MNE_FUSION_TEST_DATA")
    if not folder:
        pytest.skip("needs real recordings: set MNE_FUSION_TEST_DATA to their folder")
    return Path(folder)


@pytest.fixture(scope="session")
def eeg_info():
    """Give a 64-channel cap at 250 Hz that fits the template head."""
    names = mne.channels.make_standard_montage("biosemi64").ch_names
    return mne.create_info(names, 250.0, "eeg").set_montage("fsaverage_1005")


@pytest.fixture(scope="session")
def forward(eeg_info):
    """Give the template forward of that cap, with 20,484 sources."""
    return mf.datasets.template_forward(eeg_info)


@pytest.fixture(scope="session")
def coarsen():
    """Give a function that keeps the first vertices of each template hemisphere."""

    def keep(forward, n_vertices=642):
        vertices = [np.arange(n_vertices)] * 2
        stc = mne.SourceEstimate(np.zeros((2 * n_vertices, 1)), vertices, 0, 1)
        return mne.forward.restrict_forward_to_stc(forward, stc)

    return keep


@pytest.fixture(scope="session")
def coarse_forward(forward, coarsen):
    """Give that forward with 1,284 evenly spread sources."""
    return coarsen(forward)


@pytest.fixture(scope="session")
def motor_files(data_dir):
    """Give a function from run numbers to the real EEG's files."""
    folder = data_dir / "MNE-eegbci-data/files/eegmmidb/1.0.0/S001"
    return lambda runs: [folder / f"S001R{run:02}.edf" for run in runs]


@pytest.fixture(scope="session")
def read_motor_run(motor_files):
    """Give a function from a run number to the real EEG, with positions."""

    def read(run):
        raw = mne.io.read_raw_edf(*motor_files([run]), preload=True)
        mne.datasets.eegbci.standardize(raw)
        return raw.set_montage("fsaverage_1005")

    return read
