"""vbmeg-auto: a solver that learns how far to trust its prior."""

import mne
import numpy as np
import pandas as pd
from numpy.typing import NDArray
from scipy import linalg, sparse, special

import mne_fusion as mf
from mne_fusion import toolkit

from .baseline import baseline_mask, fit_baseline, fit_windows, scatter_matrix
from .noise import chance_power, noise_covariance
from .search import Source, find_sources, trust
from .signal import Average, observe
from .smoothing import smoothing_matrix
from .windowed import WindowedInverse

# A source is a point or a patch. Metres.
_EXTENTS = (0.0, 0.006)
_MAGNIFICATIONS = np.geomspace(1, 1000, 10)
_COLUMNS = [
    *("tmin", "tmax", "hemi", "vertex", "x", "y", "z"),
    *("spread", "change", "probability", "prior_support"),
]


class AutoInverse(WindowedInverse):
    """The filter that ``vbmeg-auto`` fits.

    Attributes
    ----------
    sources : pandas.DataFrame
        The sources with a probability over 0.95, per window (``tmin``, ``tmax``): the
        likeliest place (``hemi``, ``vertex``, ``x``, ``y``, ``z``), the posterior's
        root-mean-square ``spread`` about it in metres, the ``change`` of its power
        from the baseline (``"increase"`` or ``"decrease"``), ``probability``, and
        ``prior_support``, the Bayes factor for "where the prior says" against
        "anywhere". It is empty when nothing stands out from the baseline by more than
        one half of the baseline does from the other.
    prior_agreement : float
        The estimated share of sources that lie where the prior says, from 0 to 1. It is
        0.5 when the data cannot tell, and NaN without a prior.
    windows : array, shape (n_windows, 2)
        The first and last time of each window, in seconds.
    """

    sources: pd.DataFrame
    prior_agreement: float

    def summary(self) -> str:
        """Describe the fit in one line.

        Returns
        -------
        text : str
            Its size, sources and agreement with the prior.
        """
        found = f"{super().summary()}, {len(self.sources) or 'no'} confident source(s)"
        if self.prior is None:
            return found
        return f"{found}, agreement with the prior {self.prior_agreement:.2f}"

    def _resting_variance(self) -> NDArray:
        return np.full(len(self.cortex), self.baseline_variance)


def _expected_places(prior: mf.Prior | None, blur: sparse.csr_array) -> NDArray:
    """Turn activity into probability: for judging sources, and for falling back on.

    In the first row, unseen cortex keeps the share that it has by area, so a source
    there says nothing about the prior. That would leave a small array of optodes next
    to no say over weak data. So in the second, the activity that was seen counts as one
    source, and the unseen cortex as its share of another.
    """
    n = blur.shape[0]
    if prior is None:
        return np.full((2, n), 1 / n)
    # Squared, as in VBMEG's variance; blurred, as a prior's rim is its least sure part.
    weight = (blur @ prior.activity) ** 2 * prior.coverage
    seen = np.outer([prior.coverage.mean(), 1], weight / weight.sum())
    places = np.where(prior.coverage, seen, 1 / n)
    return places / places.sum(axis=1, keepdims=True)


def _background(
    gain: NDArray, prior: mf.Prior | None, resting: NDArray
) -> tuple[float, NDArray, NDArray]:
    """Fit ongoing activity, which may be stronger where the prior is active.

    Returns ν_base, each source's variance, and the covariance with sensor noise.
    """
    squared = np.zeros(gain.shape[1]) if prior is None else prior.activity**2
    even, extra = gain @ gain.T, (gain * squared) @ gain.T
    fits = []
    for magnification in _MAGNIFICATIONS[: 1 if prior is None else None]:
        gram = even + (magnification - 1) * extra
        base, noise = fit_baseline(gram, resting)
        model = base * gram + noise * np.eye(len(gram))
        fits.append((np.linalg.slogdet(model)[1], magnification, base, model))
    _, magnification, base, model = min(fits, key=lambda fit: fit[0])
    return base, base * (1 + (magnification - 1) * squared), model


def _beyond_chance(source: Source, n_samples: float, chance: float) -> bool:
    """Tell whether a source's power is over ``chance`` times the noise's, at 5 %."""
    ratio = (1 + np.trace(source.covariance)) / chance
    return special.chdtrc(n_samples, n_samples * ratio) < 0.05


def _describe(source: Source, cortex: toolkit.Cortex) -> dict[str, object]:
    place = source.place.reshape(len(_EXTENTS), -1).sum(axis=0)
    best = place.argmax()
    squared = np.sum((cortex.positions - cortex.positions[best]) ** 2, axis=1)
    return cortex.to_data_frame().iloc[best].to_dict() | {
        "spread": np.sqrt(place @ squared),
        "change": "increase" if source.sign > 0 else "decrease",
        "probability": 1 / (1 + np.exp(-source.log_evidence)),
        "prior_support": source.prior_support,
    }


@mf.recorded
def fit_vbmeg_auto(
    inst: mne.Evoked | mne.BaseEpochs,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    prior: mf.Prior | None = None,
    baseline: tuple[float | None, float | None] | str | None = "auto",
    tmin: float | None = None,
    tmax: float | None = None,
    window: float | None = None,
    step: float | None = None,
    picks: str | list[str] | None = None,
    verbose: bool | str | int | None = None,
) -> AutoInverse:
    """Fit focal sources with no hyper-parameter, trusting the prior as far as it helps.

    Strong data overrules the prior and finds sources that it misses; weak data falls
    back on it. Cortex outside ``prior.coverage`` counts as unknown, not as silent.

    Parameters
    ----------
    inst : mne.Evoked | mne.Epochs
        EEG, MEG or both. Of Epochs, the average or the single trials' power is fitted,
        whichever stands out more from the baseline.
    forward : mne.Forward
        A forward model with a surface source space.
    noise_cov : mne.Covariance | None
        The shape of the sensor noise. The baseline adds the brain's background to it.
    prior : mne_fusion.Prior | None
        Where activity is expected.
    baseline : tuple | "auto" | None
        The rest period, in seconds, that gives the noise's covariance and spectrum.
        ``"auto"`` is the data's own baseline, or else the time before zero. With None,
        or if there is no such time or it is flat, ``noise_cov`` stands in for it.
    tmin, tmax : float | None
        The interval to fit; by default from the end of the baseline to the last sample.
    window : float | None
        The length in seconds of windows that get their own sources. None fits one.
    step : float | None
        Seconds between windows; by default half a window.
    picks : str | list of str | None
        Channel types or names; by default all good EEG and MEG.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    inverse : AutoInverse
        The filter, with the ``sources`` found and their ``prior_agreement``.
    """
    space = toolkit.reduce_sensors(inst, forward, noise_cov, prior=prior, picks=picks)
    rest = baseline_mask(inst, space.data, baseline, noise_cov is not None)
    spans = fit_windows(inst.times, rest, tmin, tmax, window, step)
    gain = space.lead_field
    if rest is None:
        noise = np.eye(len(gain)) / getattr(inst, "nave", 1)
        base, ongoing, model = _background(gain, None, noise)
    else:
        resting = np.divide(*scatter_matrix(space.data[:, :, rest]))
        base, ongoing, model = _background(gain, prior, resting)
        noise = noise_covariance(space.data[:, :, rest], model)
    variances, axes = linalg.eigh(noise)
    whitener = (axes / np.sqrt(variances)).T
    gain, data = whitener @ gain, whitener @ space.data
    model, operator = whitener @ model @ whitener.T, whitener @ space.operator

    shapes = [smoothing_matrix(forward, extent) for extent in _EXTENTS]
    smoother = sparse.hstack(shapes, format="csr")
    candidates = smoother.T @ np.ascontiguousarray(gain.T)
    places = _expected_places(prior, shapes[1])
    expected, fallback = np.tile(places, len(shapes)) / len(shapes)
    quiet = None if rest is None else data[:, :, rest]
    chance = 1.0 if quiet is None else chance_power(quiet, model, gain)
    windows = np.array([inst.times[span][[0, -1]] for span in spans])
    rows, variance, weights = [], [], []
    for span in toolkit.progress(spans, "vbmeg-auto windows"):
        observed = observe(data[:, :, span], quiet, candidates)
        found, unproven = find_sources(candidates, expected, fallback, observed)
        times = {"tmin": inst.times[span][0], "tmax": inst.times[span][-1]}
        # Ongoing activity that the baseline missed is filtered for, but not reported.
        rows += [
            times | _describe(source, space.cortex)
            for source in found
            if not isinstance(observed, Average)
            or _beyond_chance(source, observed.n_samples, chance)
        ]
        # The unproven source keeps the filter open where the prior and any weak
        # evidence point. With weak data it is all that the filter has.
        found = [*found, unproven]
        variance.append(np.sum([source.variance for source in found], axis=0))
        variance[-1][: len(ongoing)] += ongoing
        # A suppressed rhythm was there to be suppressed: it needs variance too.
        total = model + sum(source.sign * source.covariance for source in found)
        weights.append(linalg.solve(total, operator, assume_a="pos"))
    sources = pd.DataFrame(rows, columns=_COLUMNS)
    return AutoInverse(
        cortex=space.cortex,
        info=space.info,
        prior=prior,
        gain=gain,
        smoother=smoother,
        variance=np.array(variance),
        weights=np.array(weights),
        windows=windows,
        baseline_variance=base,
        sources=sources,
        prior_agreement=trust(list(sources["prior_support"])) if prior else np.nan,
    )
