"""Find which triggers of two devices are the same events.

Every pair of triggers votes for an offset, at each drift on a grid. The most popular
lines are refined on all triggers, and the best must clearly beat the others.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from mne_fusion import toolkit

# A line fits any two triggers, so it takes a third to tell a match from none.
MIN_TRIGGERS = 3
_N_VOTERS = 48
_N_CANDIDATES = 40
_MAX_REFINEMENTS = 20
_CLOSE_RIVAL = 2 / 3
_REMEDY = (
    "Choose triggers that are irregular in time or order with event_id and "
    "reference_event_id, or bound the offset with offset_range."
)


class Triggers(NamedTuple):
    """Sorted times in seconds, and small whole numbers that partners must share."""

    times: NDArray
    codes: NDArray


class Match(NamedTuple):
    """The line ``reference = offset + rate * own``, and the triggers that it pairs."""

    offset: float
    rate: float
    own: NDArray
    reference: NDArray


def _vote(
    own: Triggers,
    reference: Triggers,
    tolerance: float,
    max_drift: float,
    offset_range: tuple[float, float],
) -> list[tuple[float, float]]:
    """Return the offsets and rates of the distinct lines with the most votes."""
    voters = [np.arange(len(side.times)) for side in (own, reference)]
    fewer = int(len(voters[1]) < len(voters[0]))
    spread = np.linspace(0, len(voters[fewer]) - 1, _N_VOTERS)
    voters[fewer] = np.unique(spread.round().astype(int))
    rows, columns = np.nonzero(own.codes[voters[0], None] == reference.codes[voters[1]])
    x, y = own.times[voters[0][rows]], reference.times[voters[1][columns]]

    span = min(np.ptp(own.times), np.ptp(reference.times))
    n_steps = int(np.ceil(max_drift * span / (2 * tolerance)))
    lines = []
    for drift in np.arange(-n_steps, n_steps + 1) * max_drift / max(n_steps, 1):
        offsets = np.sort(y - (1 + drift) * x)
        offsets = offsets[(offsets >= offset_range[0]) & (offsets <= offset_range[1])]
        ends = np.searchsorted(offsets, offsets + 2 * tolerance, "right")
        votes = ends - np.arange(len(offsets))
        for _ in range(min(_N_CANDIDATES, len(votes))):
            top = votes.argmax()
            if votes[top] < 2:
                break
            offset = offsets[(top + ends[top] - 1) // 2]
            lines.append((-votes[top], abs(drift), offset, 1 + drift))
            near = np.searchsorted(offsets, offset + np.array([-3, 3]) * tolerance)
            votes[slice(*near)] = 0

    chosen: list[tuple[float, float]] = []
    middle = np.median(own.times)
    for *_, offset, rate in sorted(lines):
        gaps = (offset - other + (rate - slope) * middle for other, slope in chosen)
        if all(abs(gap) > 2 * tolerance for gap in gaps):
            chosen.append((offset, rate))
        if len(chosen) == _N_CANDIDATES:
            break
    return chosen


def _nearest(values: NDArray, targets: NDArray) -> NDArray:
    """Return the index of the target that is nearest to each value."""
    order = np.argsort(targets, kind="stable")
    borders = (targets[order[:-1]] + targets[order[1:]]) / 2
    return order[np.searchsorted(borders, values)]


def _refine(
    own: Triggers, reference: Triggers, offset: float, rate: float, tolerance: float
) -> Match:
    """Pair mutually nearest triggers and fit a line to them, until nothing changes."""
    # Moving each code to an era of its own keeps different codes from pairing.
    era = 4 * (np.abs(own.times).max() + np.abs(reference.times).max() + tolerance)
    theirs = reference.times + era * reference.codes
    match = Match(offset, rate, np.empty(0, int), np.empty(0, int))
    for _ in range(_MAX_REFINEMENTS):
        ours = match.offset + match.rate * own.times + era * own.codes
        partner = _nearest(ours, theirs)
        mutual = _nearest(theirs, ours)[partner] == np.arange(len(ours))
        paired = np.flatnonzero(mutual & (np.abs(theirs[partner] - ours) <= tolerance))
        x, y = own.times[paired], reference.times[partner[paired]]
        if np.array_equal(paired, match.own) or len(np.unique(x)) < 2:
            break
        rate, offset = np.polyfit(x, y, 1)
        match = Match(float(offset), float(rate), paired, partner[paired])
    return match


def _check_rivals(best: Match, others: list[Match]) -> None:
    """Refuse a match that another pairing nearly equals.

    Evenly spaced triggers also fit when shifted by a period. If such a rival only loses
    triggers, the best match stands. If it gains some too, luck in which triggers went
    missing may have decided between them, so the lead must pass a sign test.
    """
    pairs = set(zip(best.own, best.reference, strict=True))
    narrow = None
    for rival in others:
        size, lead = len(rival.own), len(best.own) - len(rival.own)
        shared = len(pairs.intersection(zip(rival.own, rival.reference, strict=True)))
        if size < _CLOSE_RIVAL * len(best.own) or 2 * shared > size:
            continue
        gained = min(
            len(np.setdiff1d(rival.own, best.own)),
            len(np.setdiff1d(rival.reference, best.reference)),
        )
        both = (
            f"an offset of {best.offset:.3f} s pairs {len(best.own)} triggers, and one "
            f"of {rival.offset:.3f} s pairs {size}"
        )
        if lead == 0 or (gained and lead < 3 * np.sqrt(lead + 2 * gained)):
            raise ValueError(f"The match is ambiguous: {both}. {_REMEDY}")
        if lead <= 2:
            narrow = narrow or both
    if narrow:
        toolkit.warn(
            f"The triggers are so regular that {narrow}. The first was taken, which is "
            "wrong if one device missed the first trigger and the other the last. "
            + _REMEDY
        )


def _check_coverage(
    match: Match, own: Triggers, reference: Triggers, tolerance: float
) -> None:
    """Check that the line holds wherever both devices were receiving triggers."""
    ours = match.offset + match.rate * own.times
    start = max(ours[0], reference.times[0]) - tolerance
    end = min(ours[-1], reference.times[-1]) + tolerance

    def count(low: float, high: float) -> int:
        return min(int(np.sum((t > low) & (t < high))) for t in (ours, reference.times))

    if len(match.own) < max(MIN_TRIGGERS, count(start, end) / 2):
        raise ValueError(
            f"The triggers do not match: at best {len(match.own)} of the data's "
            f"{len(ours)} and the reference's {len(reference.times)} agree to within "
            f"{tolerance:.3g} s. Check that the recordings are simultaneous and that "
            "event_id and reference_event_id name the same events, or widen "
            "tolerance, max_drift or offset_range."
        )
    first, last = ours[match.own[[0, -1]]]
    stray = max(count(-np.inf, first - tolerance), count(last + tolerance, np.inf))
    if stray >= MIN_TRIGGERS:
        toolkit.warn(
            f"Triggers match only from {first:.1f} to {last:.1f} s of the reference, "
            f"though both devices have {stray} or more beyond that. If a device paused "
            "or lost samples, crop the data there and align each part."
        )


def match_triggers(
    own: Triggers,
    reference: Triggers,
    tolerance: float,
    max_drift: float,
    offset_range: tuple[float, float] = (-np.inf, np.inf),
) -> Match:
    """Pair two devices' triggers, and fit a line from one clock to the other.

    Parameters
    ----------
    own, reference : Triggers
        The triggers. Either device may have missed some, or have some of its own.
    tolerance : float
        The most that partners may differ by after the fit, in seconds.
    max_drift : float
        The largest difference between the clocks' rates, in seconds per second.
    offset_range : tuple
        The least and the greatest offset to consider, in seconds.

    Returns
    -------
    match : Match
        The least-squares line. A poor or an ambiguous match is a ``ValueError``.
    """
    matches = [
        _refine(own, reference, *line, tolerance)
        for line in _vote(own, reference, tolerance, max_drift, offset_range)
    ]

    def plausible(match: Match) -> bool:
        # Over a short span, timing errors alone can pass for a large drift.
        span = np.ptp(own.times[match.own])
        return (abs(match.rate - 1) - max_drift) * span <= 2 * tolerance

    matches = [match for match in matches if len(match.own)]
    matches.sort(key=lambda match: -len(match.own))
    if matches and not plausible(matches[0]):
        raise ValueError(
            f"The triggers fit best with a drift of {matches[0].rate - 1:.3g} s/s, but "
            f"max_drift is {max_drift:g}. Check both sampling rates, or raise it."
        )
    nothing = Match(0.0, 1.0, np.empty(0, int), np.empty(0, int))
    best, *others = matches or [nothing]
    _check_coverage(best, own, reference, tolerance)
    _check_rivals(best, others)
    return best
