"""The two preprocessors."""

from collections.abc import Sequence

import mne

import mne_fusion as mf

from ._clean import clean, nearest_skin, shared_skin
from ._task import Duration, EventId


@mf.recorded
def regress_skin_pca(
    raw: mne.io.BaseRaw,
    *,
    event_id: EventId = None,
    duration: Duration = None,
    hrf: str | None = "glover",
    short_channels: Sequence[str] | None = None,
    max_distance: float = 0.016,
    verbose: bool | str | int | None = None,
) -> mne.io.BaseRaw:
    """Remove the skin signal that the short channels share (Aihara et al., 2012).

    For each wavelength or chromophore, every long channel is fitted with the first
    principal component of the z-scored short channels, the task's modelled response
    and a constant. Only the component and the constant are subtracted.

    Parameters
    ----------
    raw : mne.io.Raw
        Optical density or haemoglobin. ``BAD_`` spans are left out of the fit.
    event_id : str | list of str | dict | None
        The annotations whose responses are protected, each condition on its own. None
        takes all but ``BAD_`` and ``EDGE`` annotations, and warns if there are none.
    duration : float | dict | None
        How long the task lasts, in seconds, for all conditions or for some by name.
        None takes the annotations' durations; where these are zero, the response is
        modelled as with ``hrf="flexible"``, with a warning.
    hrf : str | None
        The response's shape. ``"glover"`` and ``"spm"`` give one regressor per
        condition; as in nilearn, add ``" + derivative"`` or
        ``" + derivative + dispersion"`` to allow for a shift of a few seconds. A
        warning says when the result depends on that shape. ``"flexible"`` protects any
        smooth response that repeats with the events. None leaves the task term out,
        for a recording at rest.
    short_channels : list of str | None
        The channels (``"S1_D9 hbo"``) or pairs (``"S1_D9"``) that see only the skin.
        None finds them by distance. Bad, flat and NaN ones are skipped with a warning.
    max_distance : float
        The longest source-detector distance of a short channel, in metres.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    clean : mne.io.Raw
        A copy with every channel, in the same unit. The long channels have lost the
        skin signal and their offset; short, bad and other channels are as they were.
    """
    return clean(
        raw, shared_skin, event_id, duration, hrf, short_channels, max_distance
    )


@mf.recorded
def regress_skin_nearest(
    raw: mne.io.BaseRaw,
    *,
    event_id: EventId = None,
    duration: Duration = None,
    hrf: str | None = "glover",
    short_channels: Sequence[str] | None = None,
    max_distance: float = 0.016,
    verbose: bool | str | int | None = None,
) -> mne.io.BaseRaw:
    """Remove from each long channel the skin signal of the nearest short channel.

    Every long channel is fitted with the nearest usable short channel of its wavelength
    or chromophore, the task's modelled response and a constant. Only the short channel
    and the constant are subtracted. Distances are between the channels' midpoints, and
    a flat layout will do.

    A short channel's own noise would lower its weight, and leave skin that passes for a
    response. So the other short channels serve as an instrumental variable. Where they
    share little with it, the weight is that of least squares.

    Parameters
    ----------
    raw : mne.io.Raw
        Optical density or haemoglobin. ``BAD_`` spans are left out of the fit.
    event_id : str | list of str | dict | None
        The annotations whose responses are protected, each condition on its own. None
        takes all but ``BAD_`` and ``EDGE`` annotations, and warns if there are none.
    duration : float | dict | None
        How long the task lasts, in seconds, for all conditions or for some by name.
        None takes the annotations' durations; where these are zero, the response is
        modelled as with ``hrf="flexible"``, with a warning.
    hrf : str | None
        The response's shape. ``"glover"`` and ``"spm"`` give one regressor per
        condition; as in nilearn, add ``" + derivative"`` or
        ``" + derivative + dispersion"`` to allow for a shift of a few seconds. A
        warning says when the result depends on that shape. ``"flexible"`` protects any
        smooth response that repeats with the events. None leaves the task term out,
        for a recording at rest.
    short_channels : list of str | None
        The channels (``"S1_D9 hbo"``) or pairs (``"S1_D9"``) that see only the skin.
        None finds them by distance. Bad, flat and NaN ones are skipped with a warning.
    max_distance : float
        The longest source-detector distance of a short channel, in metres.
    verbose : bool | str | int | None
        MNE's log level.

    Returns
    -------
    clean : mne.io.Raw
        A copy with every channel, in the same unit. The long channels have lost the
        skin signal and their offset; short, bad and other channels are as they were.
    """
    return clean(
        raw, nearest_skin, event_id, duration, hrf, short_channels, max_distance
    )
