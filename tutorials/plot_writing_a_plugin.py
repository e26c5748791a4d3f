"""
Write a plugin: how lateralised is a response?
==============================================

You have a function, and want it to be called, checked, saved and reported like any
other method. That takes a result class and a hook, and works in a script with no
packaging. The EEG here is **simulated**.
"""

# %%
# The result and the method
# -------------------------
# A result lists its data as fields, and says how to draw and tabulate them. The method
# is an ordinary function. Ours subtracts each right electrode from its mirror image.

import tempfile
from pathlib import Path

import matplotlib.pyplot as plt
import mne
import pandas as pd

import mne_fusion as mf

mne.set_log_level("warning")


class Laterality(mf.Result):
    """Left minus right potential for each pair of electrodes."""

    difference: dict[str, float]

    def to_data_frame(self):
        """Return one row per pair, in volts."""
        return pd.DataFrame(self.difference.items(), columns=["pair", "difference"])

    def plot(self, show=True):
        """Draw one bar per pair."""
        fig, ax = plt.subplots(figsize=(9, 3.2), layout="constrained")
        pd.Series(self.difference).mul(1e6).sort_values().plot.bar(ax=ax)
        ax.set_ylabel("Left minus right (µV)")
        return mf.viz.finish_figure(fig, show)


def laterality(evoked, *, tmin=None, tmax=None):
    """Compare mirrored electrodes of the 10-10 system.

    Parameters
    ----------
    evoked : mne.Evoked
        The average.
    tmin, tmax : float | None
        The interval to average, in seconds.
    """
    evoked = evoked.copy().pick("eeg").crop(tmin, tmax)
    mean = dict(zip(evoked.ch_names, evoked.data.mean(axis=1), strict=True))
    mirror = {n: f"{n[:-1]}{int(n[-1]) + 1}" for n in sorted(mean) if n[-1] in "13579"}
    pairs = [(left, right) for left, right in mirror.items() if right in mean]
    return Laterality(difference={f"{a}-{b}": mean[a] - mean[b] for a, b in pairs})


# %%
# The hook
# --------
# In a package this would be its ``__init__.py``; in a script a class will do.


class Lateral:
    """The plugin."""

    REQUIRES_INTERFACE = 1

    @staticmethod
    @mf.hookimpl
    def register_statistics():
        """List the statistics."""
        return [mf.Method("laterality", laterality, "Left minus right.", ["Evoked"])]


mf.register_plugin(Lateral)

raw = mf.datasets.simulate_finger_movement(rng=0).eeg.filter(0.5, 30)
evoked = mne.Epochs(raw, event_id="right", tmin=-0.2, tmax=0.3).average()
result = mf.compute_statistic(evoked, method="laterality", tmin=0.05, tmax=0.11)
result.plot()

# %%
# Saving came for free, with the method, its options and the packages' versions.

with tempfile.TemporaryDirectory() as folder:
    result.save(Path(folder, "laterality.h5"))
    print(mf.read_result(Path(folder, "laterality.h5")).options)

# %%
# Check the science
# -----------------
# The conformance kit finds a fault that the figure did not show.

checks = mf.testing.check_plugin("Lateral")
checks[["check", "status"]]

# %%
# A broken electrode would spoil its pair, even when the user has marked it as bad.
# ``pick("eeg", exclude="bads")`` mends that.
#
# To share the method, run ``mne-fusion new-plugin laterality --kind statistic``, and
# move the class and the function into the package that it writes.
