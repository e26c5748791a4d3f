import mne
import numpy as np
import pytest
from sklearn.metrics import roc_auc_score

from mne_fusion_vbmeg_prior import validation


@pytest.fixture(scope="module")
def simulation(coarse_forward):
    return validation.simulate(coarse_forward, rng=0)


def estimate(simulation, data):
    return simulation.cortex.to_stc(data, -0.4, 0.001)


def test_the_simulation_is_the_papers(simulation, coarse_forward):
    assert simulation.waveforms[:, 600] == pytest.approx(10e-9)
    assert not simulation.waveforms[:, :401].any()
    spectrum = np.abs(np.fft.rfft(simulation.waveforms, 1000))
    assert spectrum.argmax(axis=1).tolist() == [4, 10]
    gain = mne.convert_forward_solution(coarse_forward, True, True)["sol"]["data"]
    expected = np.mean(0.2e-9**2 * np.sum(gain**2, axis=1)) + 1.5e-6**2
    assert simulation.evoked.data[:, :400].var() == pytest.approx(
        expected, rel=0.05, abs=0
    )
    assert [validation.cap_info(n)["nchan"] for n in (19, 31, 64)] == [19, 31, 64]


@pytest.mark.parametrize(("kind", "inside"), [("correct", [1, 1]), ("missing", [1, 0])])
def test_an_off_centre_prior_still_holds_its_sources(simulation, kind, inside):
    prior = validation.simulated_prior(
        simulation, kind, radius=0.018, off_center=True, rng=0
    )
    assert prior.activity[simulation.sources].tolist() == inside


def test_half_the_truth_scores_as_it_must(simulation):
    truth = simulation.patterns @ simulation.waveforms
    scores = validation.score(estimate(simulation, truth / 2), simulation, radius=1e-4)
    rmse = np.sqrt(np.mean(truth[:, 400:] ** 2)) / 2
    assert scores.pop("rmse") == pytest.approx(rmse, abs=0, rel=1e-9)
    expected = {"r": 1, "auc": 1, "error": 0, "gain": 0.5}
    assert scores == pytest.approx(
        {name: expected[name.split("_")[0]] for name in scores}
    )


def test_metrics_equal_independent_ones(simulation):
    truth = simulation.patterns @ simulation.waveforms
    data = truth + 2e-9 * np.random.default_rng(0).standard_normal(truth.shape)
    positions, (first, second) = simulation.cortex.positions, simulation.sources
    own, other = (
        np.linalg.norm(positions - positions[i], axis=1) for i in (first, second)
    )
    neighbour = own.argsort()[1]
    data[neighbour] = -50e-9
    scores = validation.score(estimate(simulation, data), simulation, radius=0.02)
    assert scores["error_s1"] == own[neighbour]
    r = np.corrcoef(truth[:, 400:].ravel(), data[:, 400:].ravel())[0, 1]
    assert scores["r_spatiotemporal"] == pytest.approx(r)
    energy, active = data[:, 595:606].mean(axis=1) ** 2, own <= 0.02
    areas = [
        roc_auc_score(active[rows], energy[rows])
        for region in (own <= 0.05, own > 0.05)
        for rows in [active | (region & (other > 0.02))]
    ]
    assert scores["auc_s1"] == pytest.approx(np.mean(areas), abs=0.01)


def test_any_function_can_be_scored_also_with_a_sparse_estimate(coarse_forward):
    def first_only(simulation, forward, prior):
        return simulation.cortex.to_stc(
            simulation.waveforms[:1], -0.4, 0.001, simulation.sources[:1]
        )

    scores = validation.evaluate(coarse_forward, first_only, n_pairs=3, rng=0)
    assert (scores["error_s1"] == 0).all()
    assert scores["error_s2"].isna().all()
