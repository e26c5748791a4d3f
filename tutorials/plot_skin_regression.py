"""
Removing skin blood flow from fNIRS
===================================

Light on its way to the cortex crosses the scalp twice, and the scalp's blood flow often
rises with the task. The result looks like a brain response, in every channel. Here we
remove it with short channels, which see only the skin, and check that the real response
survives. The recording is **simulated**, so that we know the answer.
"""

# %%
# A recording in which the skin follows the task
# ----------------------------------------------
# Someone taps with the right hand, ten times for 10 s. Each hemisphere has a long
# (30 mm) and a short (8 mm) channel. Only the left cortex responds, by 1 µM. The skin
# has slow waves of its own, and rises with each block.

import warnings

import matplotlib.pyplot as plt
import mne
import numpy as np
from nilearn.glm.first_level import compute_regressor
from scipy.ndimage import gaussian_filter1d

import mne_fusion as mf

sfreq = 5.0
times = np.arange(0, 450, 1 / sfreq)
onsets = np.arange(15, 420, 42)
names = ["S1_D1 hbo", "S2_D2 hbo", "S1_D3 hbo", "S2_D4 hbo"]
info = mne.create_info(names, sfreq, "hbo")
for channel, x, length in zip(
    info["chs"], [-0.05, 0.05] * 2, [0.03, 0.03, 0.008, 0.008], strict=True
):
    channel["loc"][:9] = [x, length / 2, 0.1, x, 0, 0.1, x, length, 0.1]


def simulate(delay=0.0):
    """Return the recording, and the cortex's part of it."""
    rng = np.random.default_rng(0)
    blocks = np.array(np.broadcast_arrays(onsets + delay, 10.0, 1.0))
    response = compute_regressor(blocks, "glover", times)[0][:, 0]
    response /= response.max()
    skin = (
        3 * gaussian_filter1d(rng.standard_normal(len(times)), sfreq) + 1.5 * response
    )
    cortex = np.outer([1, 0, 0, 0], response)
    data = cortex + np.outer([1.0, 1.2, 1.5, 1.3], skin)
    data += 0.05 * rng.standard_normal(data.shape)
    events = mne.Annotations(onsets, 10.0, "tap")
    return [
        mne.io.RawArray(1e-6 * x, info, verbose=False).set_annotations(events)
        for x in (data, cortex)
    ]


haemo, truth = simulate()

# %%
# Clean it
# --------
# The short channels are found by their length, and the task is read from the
# annotations. ``method="skin-nearest"`` takes the same options.

clean = mf.preprocess(haemo, method="skin-pca")

fig, axes = plt.subplots(
    3, sharex=True, sharey=True, figsize=(8, 5), layout="constrained"
)
traces = [
    ("Left long channel, as recorded", haemo, 0, "0.45"),
    ("Left short channel: skin alone", haemo, 2, "C1"),
    ("Left long channel, cleaned", clean, 0, "C0"),
]
for ax, (title, raw, pick, colour) in zip(axes, traces, strict=True):
    ax.plot(times, 1e6 * raw.get_data(pick)[0], color=colour, linewidth=1)
    for onset in onsets:
        ax.axvspan(onset, onset + 10, color="0.92", zorder=0)
    ax.set_title(title, loc="left")
    ax.set(ylabel="HbO (µM)", xlim=(0, 260))
axes[-1].set_xlabel("Time (s); tapping is shaded")

# %%
# Why the task is in the model
# ----------------------------
# As recorded, both hemispheres seem to respond. A plain regression on the skin
# (``hrf=None``) clears the right one, but takes much of the left one's response too,
# because the two are correlated. With the task in the model, the skin's weight comes
# only from the fluctuations that the task does not explain.


def plot_averages(truth, recordings):
    """Draw each hemisphere's mean response to a block."""
    _, axes = plt.subplots(1, 2, sharey=True, figsize=(8, 3.8), layout="constrained")
    dashed = {"color": "k", "linestyle": "--", "linewidth": 1}
    lines = [(label, raw, {"color": c, "linewidth": 2}) for label, raw, c in recordings]
    for label, raw, style in [*lines, ("True response", truth, dashed)]:
        evoked = mne.Epochs(raw, tmin=-5, tmax=32, verbose=False).average()
        for ax, response in zip(axes, evoked.data, strict=False):
            ax.plot(evoked.times, 1e6 * response, label=label, **style)
    for ax, title in zip(axes, ["Left (active)", "Right (inactive)"], strict=True):
        ax.axvspan(0, 10, color="0.92", zorder=0)
        ax.set(title=title, xlabel="Time from onset (s)")
    axes[0].set_ylabel("HbO (µM)")
    handles = axes[0].get_lines()
    axes[0].figure.legend(
        handles=handles, loc="outside lower center", ncols=4, frameon=False
    )


plain = mf.preprocess(haemo, method="skin-pca", hrf=None)
plot_averages(
    truth,
    [
        ("As recorded", haemo, "0.55"),
        ("No task term", plain, "C3"),
        ("Default", clean, "C0"),
    ],
)

# %%
# When the response is late
# -------------------------
# The task term protects only the response that it describes. If cortex and skin respond
# 5 s later than the canonical shape, the default loses part of the response, and warns.
# ``hrf="flexible"`` protects any smooth curve that repeats with the events. It is also
# what you get when the annotations have no duration.

late, late_truth = simulate(delay=5.0)
with warnings.catch_warnings(record=True, action="always") as caught:
    canonical = mf.preprocess(late, method="skin-pca")
print(caught[0].message)
flexible = mf.preprocess(late, method="skin-pca", hrf="flexible")
plot_averages(
    late_truth, [("Default", canonical, "C0"), ('hrf="flexible"', flexible, "C2")]
)

# %%
# The cleaned recording keeps all its channels, and is ready for :class:`mne.Epochs`, a
# GLM or ``mf.make_prior(clean, forward, method="nirs", event_id="tap")``.
