"""One subject's regression and reconstruction."""

import mne
import nibabel as nib
import numpy as np
import pandas as pd
import pytest
import statsmodels.api as sm
from hypothesis import given
from hypothesis import strategies as st
from nilearn import signal
from nilearn.glm.first_level import spm_hrf
from scipy.signal import detrend, fftconvolve
from scipy.stats import zscore
from sklearn.linear_model import Ridge
from statsmodels.stats.outliers_influence import variance_inflation_factor

import mne_fusion as mf
from mne_fusion_eeg_bold_regression._examples import subject

RAW, OPTIONS = subject()
BOLD = OPTIONS["bold"]
MU, GAMMA = 1, 3


def fit(raw=RAW, **options):
    return mf.compute_statistic(raw, "eeg-bold-regression", **OPTIONS | options)


@pytest.fixture(scope="module")
def result():
    return fit()


@pytest.fixture(scope="module")
def by_the_book():
    """Give z-scored power, that power at the scans, and BOLD, as the paper has them."""
    power = RAW.compute_tfr("morlet", OPTIONS["freqs"], n_cycles=7).get_data()
    power = zscore(detrend(np.log10(power)), axis=-1)
    slow = fftconvolve(power, spm_hrf(1.0, 100)[None, None], axes=-1)[..., :24000:200]
    bold = signal.clean(
        BOLD.to_numpy(), t_r=2, high_pass=1 / 120, low_pass=0.1, standardize=None
    )
    return power, slow.reshape(-1, 120).T, zscore(bold)


def test_only_the_origin_gets_the_rhythms(result):
    beta = (
        result.to_data_frame()
        .set_index(["roi", "channel", "freq"])["beta"]
        .sort_index()
    )
    assert beta["motor", "C3", 11] < -0.15 < 0.15 < beta["motor", "C3", 36]
    assert beta["follower", "C3"][[11.0, 36.0]].abs().max() < 0.1
    assert beta["motor", "C4"].abs().max() < 0.15
    conventional = fit(model="conventional").beta
    assert (conventional[:, 0, MU] < -0.8).all()


def test_models_agree_with_other_libraries(result, by_the_book):
    _, slow, bold = by_the_book
    design = sm.add_constant(bold)
    expected = sm.OLS(slow, design).fit().params[1:]
    np.testing.assert_allclose(result.beta.reshape(2, -1), expected, atol=0.01)
    vif = [variance_inflation_factor(design, i) for i in (1, 2)]
    np.testing.assert_allclose(result.vif, vif, rtol=1e-6)
    expected = Ridge(alpha=0.5 * 120).fit(bold, slow).coef_.T
    np.testing.assert_allclose(fit(ridge=0.5).beta.reshape(2, -1), expected, atol=0.01)
    slope = np.polyfit(slow[:, MU], bold[:, 1], 1)[0]
    assert fit(model="conventional").beta[1, 0, MU] == pytest.approx(slope, rel=0.01)


def test_reconstruction_is_the_papers_equation(result, by_the_book):
    power = result.reconstruct(RAW)
    expected = np.einsum("rcf,cft->rft", result.beta, by_the_book[0])
    assert power.ch_names == ["motor", "follower"]
    np.testing.assert_allclose(power.get_data(), expected, atol=0.02)
    np.testing.assert_array_equal(
        result.reconstruct(RAW, decim=7).times, RAW.times[::7]
    )


def test_epochs_recover_the_timing_of_mu_suppression(result):
    cues = np.arange(5, 235, 5)
    data = np.random.default_rng(1).normal(0, 1e-5, (6, 24000))
    moving = (RAW.times % 5 >= 0.6) & (RAW.times % 5 < 1.8)
    data[0] += 2e-5 * np.where(moving, 0.3, 1) * np.sin(2 * np.pi * 11 * RAW.times)
    raw = mne.io.RawArray(data, RAW.info, first_samp=333)
    raw.set_annotations(
        mne.Annotations(cues, 0, "go") + mne.Annotations(10.5, 1, "BAD_")
    )
    epochs = result.reconstruct_epochs(raw, event_id="go", tmax=3, decim=3)
    assert epochs.events[:, 0].tolist() == (np.delete(cues, 1) * 100 + 333).tolist()
    mu = epochs.average().data[0, MU]
    high = epochs.times[mu > (mu.max() + mu.min()) / 2]
    assert high[[0, -1]] == pytest.approx([0.6, 1.8], abs=0.1)


@given(st.integers(0, 10**6), st.floats(1e-3, 1e3), st.permutations(RAW.ch_names))
def test_first_sample_units_and_channel_order_do_not_matter(
    result, first, scale, order
):
    raw = mne.io.RawArray(RAW.get_data() * scale, RAW.info, first).pick(order)
    triggers = first + 200 * np.arange(120)
    other = fit(raw, tr_events=triggers, bold=BOLD * scale + 100)
    back = [order.index(name) for name in RAW.ch_names]
    np.testing.assert_allclose(other.beta[:, back], result.beta, atol=1e-4)


def test_slice_time_ref_moves_the_scans():
    late = fit(tr_events=200 * np.arange(120) + 100)
    np.testing.assert_allclose(fit(slice_time_ref=0.5).beta, late.beta, atol=1e-6)


def test_runs_are_matched_by_name(result):
    raws = [RAW, RAW.copy().reorder_channels(RAW.ch_names[::-1])]
    raws[1].info["bads"] = ["Oz"]
    both = fit(raws, bold=[BOLD, 5 * BOLD[["follower", "motor"]] + 9])
    assert both.n_scans == 240
    np.testing.assert_allclose(both.beta, result.beta[:, :5], atol=1e-5)


def test_garbage_in_bad_data_changes_nothing_under_a_projector(result):
    raw = RAW.copy().set_eeg_reference(projection=True)
    raw.info["bads"] = ["Oz"]
    raw.annotations.append(100, 20, "BAD_move")
    expected = fit(raw.copy().apply_proj())
    raw[5] = np.nan
    raw[:, 10000:12000] = np.nan
    np.testing.assert_allclose(fit(raw).beta, expected.beta, atol=1e-5)
    assert 108 <= expected.n_scans <= 112  # 20 s are 10 scans
    assert expected.beta[0, 0, MU] == pytest.approx(result.beta[0, 0, MU], abs=0.06)


def test_a_confound_takes_its_share():
    copy = BOLD["motor"] + np.random.default_rng(0).normal(0, 0.3, 120)
    options = dict(bold=copy.to_frame("copy"))
    assert fit(**options).beta[0, 0, MU] < -0.25
    assert abs(fit(**options, confounds=BOLD[["motor"]]).beta[0, 0, MU]) < 0.15


def test_confounds_may_start_with_a_gap_as_derivatives_do():
    steps = pd.DataFrame(np.random.default_rng(0).random((120, 1))).diff()
    filled = fit(confounds=steps.bfill().to_numpy().tolist())
    np.testing.assert_allclose(fit(confounds=steps).beta, filled.beta)


def test_images_give_the_same_with_left_on_the_left(result, tmp_path):
    volumes = np.ones((12, 3, 3, 120), np.float32)
    volumes[:6] += BOLD["follower"].to_numpy()
    volumes[6:] += BOLD["motor"].to_numpy()
    affine = nib.affines.from_matvec(np.diag([-8.0, 8, 8]), [44, -8, -8])
    image = nib.Nifti1Image(volumes, affine)
    image.header.set_zooms((8, 8, 8, 2))
    image.to_filename(tmp_path / "bold.nii")
    centers = dict(motor=(-28, 0, 0), follower=(28, 0, 0))
    options = dict(bold=tmp_path / "bold.nii", centers=centers, t_r=None)
    np.testing.assert_allclose(fit(**options).beta, result.beta, atol=1e-4)
    with pytest.raises(ValueError, match="header"):
        fit(**options | dict(t_r=3))
    with pytest.raises(ValueError, match="outside the image"):
        fit(**options | dict(centers=[(200, 0, 0)]))


def test_collinear_regions_need_ridge():
    bold = BOLD.assign(twin=BOLD["motor"])
    with pytest.raises(ValueError, match=r"above 10 for .*'twin'.*ridge"):
        fit(bold=bold)
    beta = fit(bold=bold, ridge=0.1).beta
    np.testing.assert_allclose(beta[0], beta[2])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        (dict(bold=BOLD[3:]), "117 scans, but tr_events gives 120"),
        (dict(bold=BOLD.to_numpy().T), "one row per scan"),
        (dict(t_r=2000), "milliseconds"),
        (dict(t_r=2.1), "triggers are 2 s apart"),
        (dict(bold=BOLD.assign(flat=1.0)), "'flat' is constant"),
        (dict(bold=BOLD.assign(time=np.arange(120))), "'time' is constant"),
        (dict(bold=np.random.default_rng(0).random((120, 130))), "130 regions for 120"),
        (dict(tr_events=200 * np.arange(120) + 500), "beyond the recording"),
        (dict(tr_events=200 * np.r_[:9, 10:121]), "gap of 4 s after 16 s"),
        (dict(bold=[BOLD, BOLD]), "1 runs, but 2 of bold"),
        (dict(freqs=[10, 60]), "below 50 Hz"),
        (dict(high_pass=120), "in Hz"),
        (dict(confounds=pd.DataFrame({"x": [1.0, 2]})), "2 rows"),
    ],
)
def test_bad_input(options, message):
    with pytest.raises(ValueError, match=message):
        fit(**options)


def test_channels_without_power_are_refused(result):
    raw = RAW.copy()
    raw[2] = 0.0
    with pytest.raises(ValueError, match="no log power: Cz"):
        fit(raw)
    raw.info["bads"] = ["Cz"]
    with pytest.raises(ValueError, match=r"\['Cz'\] are bad"):
        result.reconstruct(raw)


def test_a_saved_fit_reconstructs_and_plots_without_positions(tmp_path):
    raw = RAW.copy().set_montage(None)
    result = fit(raw)
    result.save(tmp_path / "fit.h5")
    read = mf.read_result(tmp_path / "fit.h5")
    np.testing.assert_array_equal(
        read.reconstruct(raw).data, result.reconstruct(raw).data
    )
    assert read.plot(show=False).axes[1].get_title() == "Lowest: 11.0 Hz"
