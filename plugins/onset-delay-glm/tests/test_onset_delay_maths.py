import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats
from scipy.signal import lfilter
from statsmodels.regression.linear_model import GLSAR

from mne_fusion_onset_delay_glm import _inference, _noise
from mne_fusion_onset_delay_glm._autoregression import (
    LaggedProducts,
    fit_autoregression,
    predictable,
)
from mne_fusion_onset_delay_glm._design import (
    components,
    cosine_drift,
    delayed_responses,
    regress_out,
)


@given(st.integers(0, 999), st.integers(1, 6), st.lists(st.integers(0, 79), max_size=4))
def test_lagged_products_equal_those_of_filtered_series(seed, order, gaps):
    rng = np.random.default_rng(seed)
    series, data = rng.standard_normal((3, 80)), rng.standard_normal(80)
    whitener, weights = rng.standard_normal(order + 1), np.cov(rng.random((3, 9)))
    rows = predictable(~np.isin(np.arange(80), gaps), order)
    products = LaggedProducts(series, rows, order)
    white, own = lfilter(whitener, 1, series)[:, rows], lfilter(whitener, 1, data)[rows]
    assert products.whitened(whitener) == pytest.approx(white @ white.T)
    assert products.cross(whitener, data)[0] == pytest.approx(white @ own)
    lagged = np.array([np.roll(series, k, axis=1)[:, rows] for k in range(order + 1)])
    expected = np.einsum("ikt,kl,jlt->ij", lagged, weights, lagged)
    assert products.by_lag(weights) == pytest.approx(expected)


def test_drift_terms_do_not_make_the_noise_look_whiter():
    noise = lfilter([1], [1, -0.8], np.random.default_rng(0).standard_normal((60, 300)))
    design = np.vstack([np.ones(300), cosine_drift(300, 300, 0.02)])
    products = LaggedProducts(design, predictable(np.ones(300, bool), 1), 1)
    fits = [fit_autoregression(series, products) for series in noise]
    assert np.mean([-whitener[1] for whitener, _ in fits]) == pytest.approx(
        0.8, abs=0.02
    )
    assert np.mean([variance for _, variance in fits]) == pytest.approx(1, abs=0.04)


def test_whitened_fit_agrees_with_statsmodels():
    task = np.tile(np.repeat([0.0, 1.0], 20), 100)[None]
    noise = np.random.default_rng(0).standard_normal(4000)
    data = 0.7 * task + lfilter([1], [1, -0.9, 0.2], noise)
    constant = components(np.ones((1, 4000)))
    centred = regress_out(data, constant), regress_out(task, constant)
    run = _noise.Run(*centred, constant, np.ones(4000, bool), 1.0, 0.0, 2)
    fits = _inference.fit_models(
        next(_noise.prewhitened(run)), np.array([[0]]), np.ones(1)
    )
    peer = GLSAR(data[0], np.vstack([task, constant]).T, 2).iterative_fit(10)
    assert fits.beta[0] == pytest.approx(peer.params[0], rel=0.005)
    assert fits.t[0] == pytest.approx(peer.tvalues[0], rel=0.005)


@given(st.floats(-5, 15), st.floats(2, 21))
def test_the_gaussian_response_rises_between_onset_and_total_delay(onset, peak):
    response = delayed_responses(
        np.array([[10, 30]]), 900, 10, [onset], [peak], "gaussian"
    )
    times = (
        10 + onset + np.array([-0.2, peak / 2, peak + 0.2, 30 + peak / 2, 31 + peak])
    )
    found = np.interp(times, np.arange(900) / 10, response[0, 0])
    assert found == pytest.approx([0, 0.5, 1, 0.5, 0], abs=0.005)


@pytest.mark.parametrize("tail", ["both", "positive"])
def test_the_searched_p_is_close_above_the_simulated_one(tail):
    correlation = np.exp(-(np.subtract.outer(*[np.arange(30)] * 2) ** 2) / 50)
    rng = np.random.default_rng(0)
    z = rng.multivariate_normal(np.zeros(30), correlation, 40000)
    simulated = np.mean((np.abs(z) if tail == "both" else z).max(axis=1) > 2.6)
    bound = _inference.searched_p(2.6, 1e6, correlation, tail)
    assert 0.9 * simulated < bound < 1.2 * simulated


def test_a_search_of_one_delay_needs_no_correction():
    p = _inference.searched_p(-2.5, 20, np.ones((1, 1)), "both")
    assert p == pytest.approx(2 * stats.t.sf(2.5, 20))
