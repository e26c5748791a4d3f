"""Phase-amplitude coupling: agreement with tensorpac, speed, and false positives.

Run ``python benchmarks/phase_amplitude_coupling.py [agreement] [speed] [calibration]``.
The first two need the extra ``benchmark``, and MNE_FUSION_TEST_DATA for the recording.
"""

import argparse
import os
from functools import partial
from pathlib import Path

import mne
import numpy as np
from harness import peak_memory, timed
from scipy import fft, io, signal

import mne_fusion as mf

PAIR = {"phase_freqs": [(5, 11)], "amplitude_freqs": [(60, 100)]}
GRID = {
    "phase_freqs": [(f - 1, f + 1) for f in np.linspace(3, 20, 20)],
    "amplitude_freqs": [(f - 20, f + 20) for f in np.linspace(50, 200, 20)],
}
# tensorpac's phase-locking value is its nearest kin to the synchronisation index.
PEER_INDEX = {"si": 5, "tort": 2, "mvl": 1}
SFREQ = 250.0

pac = partial(mf.compute_statistic, method="pac", rng=0)


def read_lfp():
    """Read 100 s of hippocampal LFP (M. Kramer, Case-Studies-Python)."""
    path = Path(os.environ["MNE_FUSION_TEST_DATA"]) / "lfp" / "LFP-1.mat"
    data = io.loadmat(path)["LFP"].reshape(1, -1) * 1e-3
    return mne.io.RawArray(data, mne.create_info(["LFP"], 1000.0, "seeg"))


def agreement():
    """Give tensorpac's indices the same filters, as MNE applies them."""
    tensorpac = mf.toolkit.require("tensorpac", "benchmark")
    raw = read_lfp()

    def analytic(data, band):
        return signal.hilbert(mne.filter.filter_data(data, 1000, *band, method="iir"))

    phase = np.angle(analytic(raw.get_data(), (5, 11)))
    envelope = np.abs(analytic(raw.get_data(), (60, 100)))
    for index, number in PEER_INDEX.items():
        # For phase locking, tensorpac takes the phase of the envelope as it is given.
        fast = analytic(envelope, (5, 11)).real if index == "si" else envelope
        peer = tensorpac.Pac(idpac=(number, 0, 0), verbose=False)
        theirs = peer.fit(phase[None], fast[None], n_jobs=1, verbose=False).item()
        ours = pac(raw, index=index, n_surrogates=0, **PAIR).value.item()
        print(f"{index}: {ours:.5g}, tensorpac {theirs:.5g} ({ours / theirs - 1:+.2%})")
    peer = tensorpac.Pac((2, 0, 0), [5, 11], [60, 100], verbose=False)
    own = peer.filterfit(1000.0, raw.get_data(), n_jobs=1, verbose=False).item()
    print(f"tort: tensorpac with its own filters {own:.3g}")


def speed():
    """Time a 20 × 20 comodulogram with 200 surrogates, on 30 s of the LFP."""
    tensorpac = mf.toolkit.require("tensorpac", "benchmark")
    whole = read_lfp()
    raw = whole.copy().crop(0, 30, include_tmax=False)
    epochs = mne.make_fixed_length_epochs(raw, 2.0, preload=True)
    pac(raw, n_surrogates=0, **PAIR)  # Imports are not timed.
    # tensorpac's surrogates: 1 swaps trials, and 3 shifts in time.
    cases = [(raw, index, 3) for index in PEER_INDEX] + [(epochs, "si", 1)]
    for inst, index, scheme in cases:
        peer = tensorpac.Pac((PEER_INDEX[index], scheme, 0), *GRID.values())
        data = inst.get_data().reshape(-1, len(inst.times))
        options = {"n_perm": 200, "n_jobs": 1, "random_state": 0, "verbose": False}
        theirs, _ = timed(partial(peer.filterfit, 1000.0, data, **options))
        ours, _ = timed(partial(pac, inst, index=index, **GRID), repeat=2)
        print(
            f"{index}, {type(inst).__name__}: {ours:.2f} s, tensorpac {theirs:.1f} s, "
            f"{theirs / ours:.1f} times faster"
        )
    for index in PEER_INDEX:
        memory = peak_memory(partial(pac, whole, index=index, **GRID))
        print(f"{index}, all 100 s: {memory:.0f} MB")


def noise(rng, shape, gain=lambda freqs: freqs**-0.5):
    """Draw Gaussian noise of unit variance; its power falls as 1/f by default."""
    n_times = 2 * shape[-1]  # Half is dropped, so that the noise is not periodic.
    spectrum = fft.rfft(rng.standard_normal((*shape[:-1], n_times)))
    spectrum *= np.r_[0, gain(fft.rfftfreq(n_times, 1 / SFREQ)[1:])]
    data = fft.irfft(spectrum)[..., : shape[-1]]
    return data / data.std()


def as_inst(data):
    """Wrap an array as Raw or Epochs."""
    info = mne.create_info(data.shape[-2], SFREQ, "ecog")
    return (mne.io.RawArray if data.ndim == 2 else mne.EpochsArray)(data, info)


def null_cases(rng, n):
    """Yield recordings of n channels with no coupling, each with its name."""
    yield "Raw, 40 s", as_inst(noise(rng, (n, 10_000)))
    yield "Raw, 4 s", as_inst(noise(rng, (n, 1000)))
    gaps = mne.Annotations(np.arange(2, 20, 2.5), 0.5, "BAD_gap")
    yield "Raw, 20 s with 8 gaps", as_inst(noise(rng, (n, 5000))).set_annotations(gaps)
    yield "20 epochs of 1 s", as_inst(noise(rng, (20, n, 250)))
    yield "3 epochs of 2 s", as_inst(noise(rng, (3, n, 500)))
    spike = 8 * np.exp(-(((np.arange(250) - 125) / 2) ** 2))
    yield "20 epochs with an evoked spike", as_inst(noise(rng, (20, n, 250)) + spike)
    # Both rhythms are at 8 Hz, and stay coherent for about a second.
    slow, other = noise(rng, (2, n, 10_000), lambda f: np.exp(-(((f - 8) / 0.5) ** 2)))
    fast = (1 + 0.3 * other) * noise(rng, (n, 10_000), lambda f: abs(f - 80) < 10)
    yield "Raw, two unrelated narrow rhythms", as_inst(slow + fast)


def calibration():
    """Count the tests with p ≤ 0.05 where there is nothing to find."""
    rng = np.random.default_rng(0)
    rates = {}
    for _ in range(20):
        for name, inst in null_cases(rng, 50):
            for index in PEER_INDEX:
                p = pac(inst, index=index, n_surrogates=39, rng=rng, **PAIR).p
                rates.setdefault(name, {}).setdefault(index, []).append(p <= 0.05)
    for name, hits in rates.items():
        shares = ", ".join(f"{key} {np.mean(hit):.1%}" for key, hit in hits.items())
        print(f"{name} (1,000 channels): {shares}")

    grid = {
        "phase_freqs": [(4, 6), (6, 8), (8, 10)],
        "amplitude_freqs": [(40, 70), (60, 90), (80, 110)],
    }
    for name, shape, window in [("Raw", (2, 5000), None), ("Epochs", (12, 2, 375), 1)]:
        options = {"window": window, "n_surrogates": 39, "rng": rng, **grid}
        hits = [
            pac(as_inst(noise(rng, shape)), **options).significant.any()
            for _ in range(300)
        ]
        print(f"Any corrected hit in a grid, {name} (300 runs): {np.mean(hits):.1%}")

    epochs = as_inst(noise(rng, (30, 1000, 250)))
    epochs.events[:, 2] = np.arange(30) % 3
    epochs.event_id = {"a": 0, "b": 1, "c": 2}
    p = mf.compute_statistic(epochs, "phase-conditioned-amplitude", **PAIR).p
    print(f"F per bin, 3 × 10 epochs (1,000 channels): {np.mean(p <= 0.05):.1%}")


if __name__ == "__main__":
    parts = {part.__name__: part for part in (agreement, speed, calibration)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", default=list(parts))
    mne.set_log_level("warning")
    for name in parser.parse_args().parts:
        mf.toolkit.check_choice("part", name, parts)
        parts[name]()
