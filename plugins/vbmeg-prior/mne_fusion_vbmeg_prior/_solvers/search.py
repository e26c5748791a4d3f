"""Bayesian search for a few sources, guided by a prior of unknown worth. Arrays only.

Each source lies at one of many candidates. Given the others, which make the covariance
Σ, a candidate l with variance g / q, q = lᵀΣ⁻¹l, has the Bayes factor

    (1 + g)^(−T/2) exp(g r / (2 (1 + g))),    r = lᵀ Σ⁻¹ S Σ⁻¹ l / q,

which is averaged over a log-uniform g; a rhythm that is suppressed has −1 < g < 0.
A source's place is drawn from the prior with
probability w (the trust) and from anywhere otherwise; w is uniform on 0..1 and is
integrated out. Sources are updated in turn, each averaged over all its places.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, special

from .signal import Average, PowerChange

_STRONG_EVIDENCE = np.log(19)  # a probability of 0.95 at even odds
_DEEPEST = 1000  # the most that suppression can divide a power by
# The energy g T that strong evidence takes, after a search over a few hundred places.
_JUST_HIDDEN = 20.0
_MOST_SOURCES = 12
_MOST_SWEEPS = 6
_TRUST = (np.arange(100) + 0.5) / 100


class Source(NamedTuple):
    """One source's posterior."""

    place: NDArray  # probability per candidate
    variance: NDArray  # size of the expected change of variance, per candidate
    sign: int  # of that change
    covariance: NDArray  # what it adds to Σ
    log_evidence: float  # against no source
    prior_support: float  # Bayes factor of the prior against anywhere


def trust(supports: list[float]) -> float:
    """Return the posterior mean of w, given each source's support for the prior."""
    log_density = np.log(np.outer(supports, _TRUST) + 1 - _TRUST).sum(axis=0)
    return float(special.softmax(log_density) @ _TRUST)


def _bayes_factors(
    power: NDArray, n_samples: float, sign: int
) -> tuple[NDArray, NDArray]:
    """Interpolate the log Bayes factor and the mean size of g for each r / T."""
    top = max(1e4, 10 * power.max()) if sign > 0 else _DEEPEST - 1
    ratios = np.geomspace(n_samples**-0.5, top, 80 + int(n_samples**0.5))
    g = (1 + ratios) ** sign - 1
    knots = np.union1d(np.linspace(0, power.max(), 100), np.linspace(0, 4, 200))
    terms = n_samples / 2 * (np.outer(knots, g / (1 + g)) - np.log1p(g))
    log_factor = special.logsumexp(terms, axis=1) - np.log(len(g))
    size = special.softmax(terms, axis=1) @ np.abs(g)
    return np.interp(power, knots, log_factor), np.interp(power, knots, size)


class _Problem:
    def __init__(
        self, candidates: NDArray, expected: NDArray, data: Average | PowerChange
    ) -> None:
        self.norms = np.linalg.norm(candidates, axis=1).clip(1e-300)
        self.unit = (candidates / self.norms[:, None]).astype(np.float32)
        self.expected, self.data = expected, data
        self.observed = data.covariance(self.covariance([]))

    def covariance(self, sources: list[Source]) -> NDArray:
        """Return Σ, in which no direction loses more than a source alone could take."""
        noise = self.data.noise
        ratios, axes = linalg.eigh(noise + sum(s.covariance for s in sources), noise)
        patterns = noise @ axes
        return patterns * ratios.clip(1 / _DEEPEST) @ patterns.T

    def source(self, others: list[Source], expected: NDArray | None = None) -> Source:
        """Return the posterior of one more source, by default under the prior."""
        expected = self.expected if expected is None else expected
        power, axes = linalg.eigh(self.observed, self.covariance(others))
        squares = np.square(self.unit @ axes.astype(np.float32))
        weights = np.array([np.ones(len(power)), power], np.float32)
        q, p = (weights @ squares.T).astype(float).clip(1e-30)
        w = trust([other.prior_support for other in others])
        chance = w * expected + (1 - w) / len(q)
        signs, options = self.data.signs, []
        for sign in signs:
            log_factor, size = _bayes_factors(p / q, self.data.n_samples, sign)
            factor = np.exp(log_factor - log_factor.max())
            evidence = np.log(factor @ chance / len(signs)) + log_factor.max()
            options.append((evidence, sign, factor, size))
        evidence, sign, factor, size = max(options, key=lambda option: option[0])
        place = factor * chance / (factor @ chance)
        variance = place * size / q
        variance[variance < 1e-7 * variance.max()] = 0
        rows = self.unit[variance > 0] * np.sqrt(variance[variance > 0, None])
        support = factor @ expected / factor.mean()
        variance /= self.norms**2
        return Source(place, variance, sign, sign * rows.T @ rows, evidence, support)

    def unproven(self, sources: list[Source], expected: NDArray) -> Source:
        """Return one more source, with room for any that is just too weak to prove.

        Without that room, weak data would peak in the background's noise.
        """
        source = self.source(sources, expected)
        room = expected * _JUST_HIDDEN / self.data.n_samples
        rows = self.unit[room > 0] * np.sqrt(room[room > 0, None])
        return source._replace(
            variance=source.variance + room / self.norms**2,
            covariance=source.covariance + source.sign * rows.T @ rows,
        )

    def refine(self, sources: list[Source], n_sweeps: int) -> None:
        """Update the sources in turn until they stay put."""
        for _ in range(n_sweeps):
            self.observed = self.data.covariance(self.covariance(sources))
            moved = 0.0
            for k, old in enumerate(sources):
                sources[k] = self.source(sources[:k] + sources[k + 1 :])
                moved = max(moved, np.abs(sources[k].place - old.place).sum() / 2)
            if moved < 0.05:
                return


def find_sources(
    candidates: NDArray,
    expected: NDArray,
    fallback: NDArray,
    data: Average | PowerChange,
) -> tuple[list[Source], Source]:
    """Return the sources with strong evidence, and the next one, which lacks it.

    ``candidates`` (n_candidates, rank) are lead fields in a space where noise is white,
    and ``expected`` is the prior's probability of each. ``fallback`` takes its place
    for the source that lacks evidence.
    """
    problem = _Problem(candidates, expected, data)
    sources: list[Source] = []
    for _ in range(min(_MOST_SOURCES, max(candidates.shape[1] // 3, 1))):
        new = problem.source(sources)
        if new.log_evidence < _STRONG_EVIDENCE:
            break
        sources.append(new)
        problem.refine(sources, 2 if len(sources) < 5 else 0)
    problem.refine(sources, _MOST_SWEEPS)
    while any(source.log_evidence < _STRONG_EVIDENCE for source in sources):
        del sources[int(np.argmin([source.log_evidence for source in sources]))]
        problem.refine(sources, 2)
    return sources, problem.unproven(sources, fallback)
