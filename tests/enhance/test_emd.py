import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import bursts, decibels
from scipy import signal

import mne_adaptive as ma


def test_modes_sum_to_the_input_and_blocks_leave_no_seam(rng):
    times = np.arange(50_000)  # three blocks
    fast, slow = np.sin(times / 2), 2 * np.sin(times / 17)
    denoiser, x = ma.EMDDenoiser(sfreq=1000), (fast + slow + 3)[None]
    modes = denoiser.fit(x).get_modes(x)[0]
    assert_allclose(modes[0, 200:-200], fast[200:-200], atol=0.02)
    noise = rng.standard_normal((1, 50_000))
    assert_allclose(denoiser.get_modes(noise).sum(axis=1), noise, rtol=0, atol=1e-10)


def test_blocks_equal_one_piece(monkeypatch):
    data = bursts(40_000).data[:1]
    denoiser = ma.EMDDenoiser(sfreq=1000, stages="subtraction").fit(data)
    blocks = denoiser.transform(data)
    monkeypatch.setattr("mne_adaptive.dsp.denoise.two_stage._BLOCK_FRAMES", 10**4)
    assert_allclose(blocks, denoiser.transform(data), atol=1e-15)


def test_coloured_noise_is_found_under_bursts_and_a_tone(rng):
    noise = signal.lfilter([1], [1, -0.6], rng.standard_normal(60_000))
    x = noise + 1e5 * bursts(60_000, strength=0).data[0] + 2 * np.sin(np.arange(60_000) * 2.2)
    found = ma.EMDDenoiser(sfreq=1000, frame=0.128).fit(x[None])
    truth = np.abs(signal.freqz(1, [1, -0.6], found.freqs_, fs=1000)[1]) ** 2 / 500
    assert np.median(np.abs(10 * np.log10(found.noise_psd_[0] / truth))) < 1.5


def test_each_stage_helps_and_the_score_knows_how_much():
    scene, gains = bursts(20_000), {}
    for stages in ("emd", "subtraction", "both"):
        denoiser = ma.EMDDenoiser(sfreq=1000, stages=stages, picks=[0])
        error = denoiser.fit_transform(scene.data)[0] - scene.truth[0]
        gains[stages] = decibels(scene.data[0] - scene.truth[0], error)
        assert denoiser.score(scene.data) == pytest.approx(
            1 - 10 ** (-gains[stages] / 10), abs=0.15
        )
    assert 2 < min(gains.values()) < gains["both"] == max(gains.values())


@pytest.mark.parametrize(("before", "paper"), [(-5, 5.69), (5, 11.94), (20, 22.62)])
def test_the_papers_table_on_another_sentence(real_data, rng, before, paper):
    real_data("speech")
    clean = ma.datasets.speech(3).get_data()
    noisy = clean + clean.std() * 10 ** (-before / 20) * rng.standard_normal(clean.shape)
    assert decibels(clean, ma.EMDDenoiser(sfreq=16000).fit_transform(noisy) - clean) > paper - 0.5
