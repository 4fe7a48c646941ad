"""Set each cleaner, with its defaults, beside MNE's best on the real recordings.

It prints the table of docs/measurements.md, and downloads the recordings. Name jobs, as in
``python benchmarks/recordings.py mains blinks``, to run only those. comparison.py holds the figure.
"""

import sys
import warnings

import mne
import mne_tools
import numpy as np
from comparison import against_probe, against_truth, rows
from real_noise import (
    MOUSE_SFREQ,
    draw,
    heartbeat_mixture,
    mains_mixture,
    mouse_silence,
    sham_onsets,
    sham_sweeps,
)

import mne_adaptive as ma
from mne_adaptive import datasets

PROBE = 0.3  # an added response's peak over the noise's RMS: too faint to see in one sweep
GRID_STEP = 8  # every eighth electrode of the grid, since neighbours are much alike


def ours(*cleaners):
    return {type(cleaner).__name__: cleaner.fit_transform for cleaner in cleaners}


def as_raw(data, sfreq):
    return mne.io.RawArray(data, mne.create_info(len(data), sfreq, "eeg"))


def as_epochs(data, sfreq, tmin=0.0):
    info = mne.create_info(data.shape[1], sfreq, "eeg")
    return mne.EpochsArray(data, info, tmin=tmin).set_eeg_reference([])


def added(inst, response):
    return inst.copy().apply_function(lambda x: x + response, "all", channel_wise=False)


def without_ends(sfreq):
    """Leave out the 4 s at each end, where MNE's filters ring."""
    return np.s_[:, round(4 * sfreq) : -round(4 * sfreq)]


def oddballs():
    return [datasets.erp_oddball(run).pick("eeg") for run in range(1, 7)]


def invaders():
    return datasets.erp_invaders().crop(5)  # after the start-up glitch


def grid():
    return datasets.emg_grid().crop(6, 26)  # the steady contraction


def continuous(raw, wave, picks, inner=np.s_[:]):
    """Judge a Raw above 1 Hz, with ``wave`` added at sham triggers, once a second."""

    def view(inst):
        return mne.filter.filter_data(inst.get_data(picks), sfreq, 1, None, method="iir")[inner]

    sfreq, size, response = raw.info["sfreq"], wave.shape[-1], np.zeros(raw.get_data().shape)
    wave = wave * PROBE * np.median(view(raw).std(axis=1)) / np.abs(wave).max()
    for onset in sham_onsets(raw.n_times, int(raw.times[-1]), size, np.random.default_rng(0)):
        response[:, onset : onset + size] = wave
    return against_probe(raw, added(raw, response), view)


def mains():
    def case(raw, freq):
        sfreq = raw.info["sfreq"]
        wave = np.hanning(round(0.02 * sfreq) + 2)  # brief, so that it has power at the line
        return continuous(raw, wave, "all", without_ends(sfreq)), mne_tools.notches(freq, sfreq)

    canceller = ours(ma.MainsCanceller())
    rows("`erp_oddball`", [case(raw, 50) for raw in oddballs()], canceller)
    rows("`erp_invaders`", [case(invaders(), 50)], canceller)
    rows("`dbs`, told 130 Hz", [case(datasets.dbs(), 129.16)], ours(ma.MainsCanceller(130)))
    # The ECG recordings are left out, since the default picks pass over ECG channels.
    others = [
        case(datasets.eeg_eog_ecg().pick("eeg"), 50),
        case(grid().pick(range(0, 64, GRID_STEP)), 50),
        *(case(datasets.emg_ecg_resp(name), 50) for name in ("emg_bursts", "emg_fatigue")),
    ]
    rows("Four with next to no mains", others, canceller)
    emg, supply = mains_mixture()
    inner = without_ends(1000)
    judge = against_truth(
        as_raw(emg + 10 * supply, 1000), emg[inner], lambda x: x.get_data()[inner]
    )
    rows("Mixture: `mains` in EMG", [(judge, mne_tools.notches(50, 1000))], canceller)


def heartbeat():
    cleaners = ours(ma.ATS(), ma.ECGGate())
    mixtures = [heartbeat_mixture(datasets.emg_ecg_resp("ecg_5_min"), 0)]
    for ecg in (datasets.ecg_mitdb(record) for record in (100, 106)):
        mixtures += [heartbeat_mixture(ecg, start) for start in (0, 600, 1200)]
    # The lead is the interference itself, which no real lead is, so regression is left out.
    tools = [("PCA-OBS", mne_tools.pca_obs)]
    cases = [
        (against_truth(raw, emg - emg.mean(), lambda x: x.get_data("emg")), tools)
        for raw, emg in mixtures
    ]
    rows("Mixture: three ECGs in EMG", cases, cleaners)
    raw = datasets.eeg_eog_ecg().pick(["eeg", "ecg"]).filter(0.5, None, picks="all")
    scalp = np.array(raw.get_channel_types()) == "eeg"
    tools = [*tools, *mne_tools.spatial("ecg")]
    judge = continuous(raw, np.outer(scalp, np.hanning(62)), "eeg")
    rows("`eeg_eog_ecg`", [(judge, tools)], cleaners)

    def then_mean(cleaner):
        def average(runs):
            cleaned = [cleaner.fit_transform(as_epochs(run, MOUSE_SFREQ)) for run in runs]
            return np.array([epochs.average().data[None] for epochs in cleaned])

        return average

    cleaners = {type(x).__name__: then_mean(x) for x in (ma.ATS(), ma.ECGGate())}
    rows("`abr_mouse`", [mouse_runs(20)], cleaners)


def blinks():
    raw = datasets.eeg_eog_ecg().pick(["eeg", "eog"]).filter(0.5, 30, picks="all")
    scalp = np.array(raw.get_channel_types()) == "eeg"
    for name, pattern in (("no crosstalk", scalp), ("crosstalk", np.ones(scalp.size))):
        case = continuous(raw, np.outer(pattern, np.hanning(62)), "eeg"), mne_tools.spatial("eog")
        rows(f"`eeg_eog_ecg`, {name}", [case], ours(ma.EOGCanceller(), ma.ANC("eog")))

    def without_lead(raw, frontal):
        """Add the recording's own response again, so that it has a real map over the scalp."""
        raw.filter(0.5, 30)
        wave = mne.Epochs(raw, tmin=0, tmax=0.6, baseline=(None, None)).average().data
        tools = [tool for name in frontal for tool in mne_tools.spatial("eog", name)]
        return continuous(raw, wave, "eeg"), tools

    canceller = ours(ma.EOGCanceller())
    # The headband's reference is on the forehead, so its blinks show behind the ears too.
    rows("`erp_oddball`", [without_lead(raw, ["AF7", "TP9"]) for raw in oddballs()], canceller)
    rows("`erp_invaders`", [without_lead(invaders(), ["F7"])], canceller)


def stimulus_artifact():
    def case(inst, window, response, noise):
        """Take the average within the window for artifact, and add a response just after it.

        The error is at least the average's ``noise`` power, or blanking the window would win.
        """
        inside = (inst.times >= window[0]) & (inst.times < window[1])
        wave = np.sin(np.pi * np.clip((inst.times - window[1]) / response, 0, 1)) ** 2

        def view(x):
            return x.data if isinstance(x, mne.Evoked) else x.average().data

        probed = added(inst, PROBE * view(inst)[:, inst.times > window[1]].std() * wave)
        judge = against_probe(inst, probed, view, lambda x: max(np.mean(x[:, inside] ** 2), noise))
        return judge, mne_tools.interpolations(*window)

    canceller = ours(ma.VolterraCanceller())
    slices = [datasets.stim_artifact(n)["11"].apply_baseline((0, 0.00025)) for n in range(1, 14)]
    cases = [
        case(x, (0, 0.0014), 0.004, x.get_data(tmin=0.015).var(axis=0, ddof=1).mean() / len(x))
        for x in slices
    ]
    rows("`stim_artifact`", cases, canceller)
    sep = datasets.sep_median().apply_baseline((None, -0.005))
    noise = np.mean(sep.get_data(tmax=-0.005) ** 2)
    rows("`sep_median`", [case(sep, (-0.004, 0.01), 0.016, noise)], canceller)


def references():
    """Add a simulated response as high as the muscle noise, and judge averages of 100 sweeps."""
    noise, times = grid().get_data([30, 31, 32]), np.arange(-60, 83) / 2048
    rng, wave = np.random.default_rng(0), noise[0].std() * ma.simulation.sep(times / 3)
    runs = [sham_sweeps(noise, 100, times.size, rng) for _ in range(10)]

    def on_each(method):
        return lambda sets: [method(epochs) for epochs in sets]

    def view(sets):
        return np.array([epochs.get_data([0]).mean(axis=0)[0] for epochs in sets])

    ref = ["1", "2"]
    crosstalk = (ma.ANC, ma.MVDR, ma.CRANC, ma.MCRANC, ma.ECRANC, ma.ConstrainedCRANC)
    for name, gains, kinds in (
        ("no crosstalk", [1, 0, 0], (ma.ANC, ma.MVDR)),
        ("crosstalk", [1, 0.5, 0.2], (*crosstalk, ma.GSC, ma.DDAP)),
    ):
        sets = [as_epochs(run + np.outer(gains, wave), 2048, times[0]) for run in runs]
        judge = against_truth(sets, np.tile(wave, (len(sets), 1)), view)
        tools = [(tool, on_each(method)) for tool, method in mne_tools.with_references()]
        cleaners = {kind.__name__: on_each(kind(ref).fit_transform) for kind in kinds}
        rows(f"Mixture: `emg_grid`, {name}", [(judge, tools)], cleaners)


def averaged(runs):
    """Judge averages of noise, whose truth is flat. The runs are sets of sweeps."""
    runs = runs - runs.mean(axis=-1, keepdims=True)
    wave = PROBE * np.median(runs.std(axis=-1)) * np.sin(np.linspace(0, 4 * np.pi, runs.shape[-1]))
    return against_probe(runs, runs + wave, lambda x: x.mean(axis=1)), mne_tools.averages()


def mouse_runs(count):
    rng, records = np.random.default_rng(0), mouse_silence()
    return averaged(np.array([draw(records, 100, rng) for _ in range(count)]))


def weighting():
    def case(raw, band, seconds):
        rng, size = np.random.default_rng(0), round(seconds * raw.info["sfreq"])
        data = raw.filter(*band, picks="all").get_data()[without_ends(raw.info["sfreq"])]
        return averaged(np.array([sham_sweeps(data, 60, size, rng) for _ in range(20)]))

    def average(runs):
        return np.array([ma.weighted_average(run, sfreq=1.0)[None] for run in runs])

    muscles = [datasets.emg_ecg_resp(name) for name in ("emg_bursts", "emg_fatigue")]
    muscles.append(grid().pick(range(0, 64, GRID_STEP)))
    for name, cases in (
        ("`abr_mouse`", [mouse_runs(100)]),
        ("`erp_oddball`", [case(raw, (1, 30), 0.6) for raw in oddballs()]),
        ("`erp_invaders`", [case(invaders(), (1, 30), 0.6)]),
        ("`eeg_eog_ecg`", [case(datasets.eeg_eog_ecg().pick("eeg"), (1, 30), 0.6)]),
        ("`dbs`", [case(datasets.dbs(), (1, 30), 0.6)]),
        ("Three EMG", [case(raw, (20, None), 0.05) for raw in muscles]),
    ):
        rows(name, cases, {"weighted_average": average})


def enhancers():
    def case(inst, truth, lows, highs):
        judge = against_truth(inst, truth, lambda x: x.get_data())
        return judge, mne_tools.band_passes(lows, highs)

    emg, supply = mains_mixture()
    tone = case(as_raw(emg + supply, 1000), supply, (45, 49, 49.8), (50.2, 51, 55))
    rows("Mixture: `mains` as a tone in EMG", [tone], ours(ma.ALE(), ma.CANF()))

    heard, control = (datasets.ffr_speech(control=flag) for flag in (False, True))
    truth, noise = (
        mne.combine_evoked([x.positive, x.negative], "equal").resample(4000).filter(70, None)
        for x in (heard, control)
    )
    noisy = added(truth, noise.data * truth.data.std() / noise.data.std())
    cases = [case(noisy, truth.data, (None, 80, 100), (150, 300, 600, 1200))]
    rows("Mixture: `ffr_speech` and its control", cases, ours(ma.HarmonicEnhancer(heard.f0)))

    rng, cases, denoiser = np.random.default_rng(0), [], ours(ma.EMDDenoiser())
    for clean in (datasets.speech(sentence).get_data() for sentence in (1, 2, 3)):
        noisy = as_raw(clean + clean.std() * rng.standard_normal(clean.shape), 16_000)
        cases.append(case(noisy, clean, (None, 100), (700, 1000, 2000, 4000)))
    rows("Mixture: `speech` in white noise", cases, denoiser)
    response, records = datasets.abr_mouse(80).get_data().mean(axis=0), mouse_silence()
    truth = np.array([response - response.mean()] * 50)
    noise = np.array([draw(records, 100, rng).mean(axis=0) for _ in truth])
    noisy = as_epochs(truth + noise - noise.mean(axis=-1, keepdims=True), MOUSE_SFREQ)
    cases = [case(noisy, truth, (None, 100, 300), (1500, 3000, 5000))]
    rows("Mixture: `abr_mouse` averages", cases, denoiser)


JOBS = (weighting, mains, heartbeat, blinks, stimulus_artifact, references, enhancers)

if __name__ == "__main__":
    mne.set_log_level("error")
    warnings.simplefilter("ignore")
    print("| Recording | Method | Ours, dB | MNE's best, dB | Outcome |\n|---|---|---|---|---|")
    for job in JOBS:
        if job.__name__ in sys.argv[1:] or not sys.argv[1:]:
            job()
