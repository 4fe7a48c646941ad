"""Print and plot speed beside the peers, at 32 taps on one thread. It saves speed.png."""

import time
from functools import partial

import matplotlib.pyplot as plt
import mne
import numpy as np
from peers import N_TAPS, PEERS, RATES
from threadpoolctl import threadpool_limits
from timing import noisy_raw, seconds

import mne_adaptive as ma

AGREEMENT = 0.5  # the estimates' RMS difference once converged, over the noise that is left
OURS = {"nlms": ma.algorithms.NLMS(RATES["nlms"]), "rls": ma.algorithms.RLS(RATES["rls"])}
OTHERS = ("normalized_lattice", "affine_projection", "lms", "block_lms", "sign_error", "sign_sign")


def rate(inst, **params):
    """Give the channel-samples a second of a causal transform, which adapts at every sample."""
    anc = ma.ANC("ref", **{"n_taps": N_TAPS, "memory": 5.0, "causal": True} | params).fit(inst)
    return inst.get_data("eeg").size / seconds(partial(anc.transform, inst))


def peer_rates(rule):
    """Time each peer on data of unit power, on which its defaults converge."""
    rates, rng = {}, np.random.default_rng(0)
    for name, (run, *lengths) in PEERS.items():
        ref, noise = rng.standard_normal((2, lengths[rule == "rls"]))
        primary = np.convolve(ref, rng.standard_normal(N_TAPS) / 6)[: ref.size] + 0.01 * noise
        try:
            theirs = run(rule, ref, primary)
        except ImportError as error:
            print(f"{name} is left out: {error}")
            continue
        ours = OURS[rule].run(ref, primary, N_TAPS).estimate
        difference = np.std((theirs - ours)[-1000:]) / 0.01
        if not difference < AGREEMENT:
            print(f"{name} is left out: its {rule} differs by {difference:.2g} of the noise")
            continue
        rates[name] = ref.size / seconds(partial(run, rule, ref, primary), 3)
    return rates


def against_peers():
    lengths = {"nlms": {1: 10**6, 64: 100_000}, "rls": {1: 200_000, 64: 100_000, 256: 50_000}}
    figure, axes = plt.subplots(2, figsize=(8, 6), sharex=True, layout="constrained")
    for axis, rule in zip(axes, lengths, strict=True):
        theirs, ours = peer_rates(rule), {}
        for count, n_times in lengths[rule].items():
            ours[f"{count} ch."] = value = rate(noisy_raw(count, n_times), algorithm=rule)
            ratios = ", ".join(f"{value / other:.3g} x {name}" for name, other in theirs.items())
            print(f"{rule}, {count} channels: {value / 1e6:.3g} M/s = {ratios}")
        axis.barh(list(theirs), list(theirs.values()), color="0.65")
        axis.barh([f"mne_adaptive, {name}" for name in ours], list(ours.values()))
        axis.set(title=f"{rule.upper()}, {N_TAPS} taps, one thread", xscale="log")
    axes[-1].set_xlabel("Channel-samples a second")
    figure.savefig("speed.png", dpi=120)
    square = np.ones((1200, 1200))
    flops = 2 * 1200**3 / seconds(lambda: square @ square)
    print(f"rls, 256 channels: {4 * N_TAPS * value / flops:.2f} of the matrix-product rate")


def against_rls():
    raw = noisy_raw(1, 100_000)
    for n_taps in 16, 32, 64, 128:
        lattice, rls = (rate(raw, algorithm=name, n_taps=n_taps) for name in ("lattice", "rls"))
        print(f"lattice, {n_taps} taps: {lattice / rls:.2f} x rls")
    rls = rate(raw)
    for name in OTHERS:
        print(f"{name}, {N_TAPS} taps: {rate(raw, algorithm=name) / rls:.2f} x rls")


def threads():
    raw = noisy_raw(256, 300_000)
    anc = ma.ANC("ref", n_taps=N_TAPS, memory=5.0, causal=True).fit(raw)

    def transform(n_jobs):
        return anc.set_params(n_jobs=n_jobs).transform(raw)

    # Taking turns gives both the same share of a busy machine.
    one, two = np.transpose(
        [[seconds(partial(transform, n), 1, time.perf_counter) for n in (1, 2)] for _ in range(30)]
    )
    same = np.array_equal(transform(1).get_data(), transform(2).get_data())
    print(f"two threads, 256 channels: {np.median(one / two):.2f} x one; the same output: {same}")


def short_epochs():
    for n_channels in 1, 16:
        raw = noisy_raw(n_channels, 10_000 * 100)
        data = raw.get_data().reshape(-1, 10_000, 100).transpose(1, 0, 2).copy()
        epochs = mne.EpochsArray(data, raw.info)
        for rule in "rls", "nlms", "lattice":
            share = rate(epochs, algorithm=rule) / rate(raw, algorithm=rule)
            print(f"{rule}, 10,000 epochs of 100, {n_channels} channels: {share:.2f} x continuous")


if __name__ == "__main__":
    mne.set_log_level("warning")
    with threadpool_limits(1):
        against_peers()
        against_rls()
        threads()
        short_epochs()
