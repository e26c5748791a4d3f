"""The paper's rejection of outlying trials and electrodes."""

import mne
import numpy as np

import mne_fusion as mf
from mne_fusion import toolkit


@mf.recorded
def reject_outliers(
    epochs: mne.BaseEpochs,
    *,
    percentile: float = 95.0,
    max_fraction: float = 0.25,
    max_amplitude: float | None = 120e-6,
    verbose: bool | str | int | None = None,
) -> mne.BaseEpochs:
    """Drop outlying EEG trials, and mark outlying electrodes as bad.

    An electrode is *over the threshold* in a trial when its root mean square there
    exceeds a percentile of all absolute EEG values. Trials with too many such
    electrodes are dropped, then electrodes with too many such trials are marked bad,
    then trials in which a remaining electrode exceeds ``max_amplitude`` are dropped.

    Parameters
    ----------
    epochs : mne.Epochs
        High-passed or baseline-corrected EEG. Other channels are carried along.
    percentile : float
        The percentile of absolute EEG that sets the threshold.
    max_fraction : float
        The share of electrodes, or of trials, that may be over the threshold.
    max_amplitude : float | None
        The largest absolute value allowed, in volts. None skips that step.
    verbose : bool | str | int | None
        MNE's log level for this call.

    Returns
    -------
    epochs : mne.Epochs
        A copy. Its ``drop_log`` says ``OUTLIER`` or ``AMPLITUDE`` for dropped trials.
    """
    toolkit.check_number("percentile", percentile, above=50, below=100)
    toolkit.check_number("max_fraction", max_fraction, at_least=0, at_most=1)
    if max_amplitude is not None:
        toolkit.check_number("max_amplitude (volts)", max_amplitude, above=0, below=1)
    picks = mne.pick_types(epochs.info, eeg=True, exclude="bads")
    if not len(picks):
        raise ValueError("reject-outliers needs EEG, and there is no good EEG channel.")
    epochs = epochs.copy().load_data()
    if not len(epochs):
        raise ValueError("There are no epochs left. See epochs.drop_log for why.")
    names = np.array(epochs.ch_names)[picks]
    projected = epochs if epochs.proj else epochs.copy().apply_proj()
    size = np.abs(projected.get_data(picks))
    toolkit.check_finite(size, list(names))

    over = np.sqrt(np.mean(size**2, axis=-1)) > np.percentile(size, percentile)
    outlier = over.mean(axis=1) > max_fraction
    bad = over[~outlier].sum(axis=0) > max_fraction * np.sum(~outlier)
    peaks = size[~outlier][:, ~bad].max(axis=(1, 2), initial=0)
    too_large = peaks > (max_amplitude or np.inf)
    if too_large.all():
        raise ValueError(
            "Every trial would be dropped: the smallest trial peaks at "
            f"{size.max(axis=(1, 2)).min() * 1e6:.0f} µV. Filter and re-reference the "
            "data first, check that it is in volts, or raise max_amplitude."
        )
    epochs.drop(outlier, reason="OUTLIER").drop(too_large, reason="AMPLITUDE")
    epochs.info["bads"] = [*epochs.info["bads"], *map(str, names[bad])]
    return epochs
