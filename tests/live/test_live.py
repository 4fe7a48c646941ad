import os
import subprocess
import sys
from pathlib import Path

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose
from scenes import hum, reference_noise
from sklearn.pipeline import make_pipeline

import mne_adaptive as ma

# Discovery by unicast on the loopback interface: no multicast, no broadcast.
LSL_SETTINGS = """
[ports]
IPv6 = disable
[multicast]
ResolveScope = machine
ListenAddress = 127.0.0.1
Interfaces = {127.0.0.1}
MachineAddresses = {127.0.0.1}
AddressesOverride = {127.0.0.1}
[lab]
KnownPeers = {127.0.0.1}
SessionID = mne-adaptive-tests
"""


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_chain_equals_its_transform_in_any_channel_order(dtype):
    scene = reference_noise(6000)
    scene.data[:3] += hum(6000, seed=1).data[:3]
    chain = make_pipeline(ma.ANC("ref", causal=True), ma.MainsCanceller(causal=True))
    expected = chain.fit(scene.raw()).transform(scene.raw()).get_data()
    order, callback = [3, 1, 0, 2], ma.LSLCallback(chain)
    info, chunks = (
        mne.pick_info(scene.info, order),
        np.array_split(scene.data[order].T.astype(dtype), 70),
    )
    cleaned = np.vstack([callback(chunk, None, info)[0] for chunk in chunks])
    assert cleaned.dtype == dtype
    assert_allclose(cleaned.T, expected[order], atol=1e-9)
    with pytest.raises(ValueError, match="lacks the fitted channels 'ref'"):
        callback(chunks[0][:, 1:], None, mne.pick_info(info, [1, 2, 3]))
    with pytest.raises(TypeError, match="'MVDR' cannot work on a stream"):
        ma.LSLCallback([chain, ma.MVDR("ref")])


def test_with_mne_lsls_player(tmp_path, monkeypatch):
    """liblsl reads its settings once, and the check of compilation needs a fresh process."""
    (tmp_path / "lsl_api.cfg").write_text(LSL_SETTINGS)
    monkeypatch.setenv("LSLAPICFG", str(tmp_path / "lsl_api.cfg"))
    monkeypatch.setenv("PYTHONPATH", str(Path(__file__).parents[1]), prepend=os.pathsep)  # scenes
    script = Path(__file__).with_name("lsl_session.py")
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, timeout=240)
    assert done.returncode == 0, done.stderr
    removed, n_compiled = map(float, done.stdout.split()[-2:])
    assert removed > 20
    assert n_compiled == 0


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.* far quieter than the rest")  # rarely, in ten bursty sweeps
def test_repeated_looks_hold_the_level_where_the_fixed_test_does_not(rng):
    running, fixed = [], []
    for _ in range(150):
        noise = ma.simulation.muscle_noise((90, 1, 32), 1000, random_state=rng)
        noise *= np.exp(rng.standard_normal((90, 1, 1)))
        running.append(ma.RunningAverage(sfreq=1000, alpha=0.1).update(noise).detected)
        looks = (
            ma.detect_response(noise[:n], sfreq=1000, n_resamples=39) for n in range(10, 91, 10)
        )
        fixed.append(any(look.p_value <= 0.1 for look in looks))
    assert np.mean(running) <= 0.1 < np.mean(fixed) / 2


def test_the_running_average_finds_a_response_however_the_sweeps_arrive():
    made = ma.simulation.simulate_epochs(300, snr=0.1, burstiness=1.0, random_state=0)
    running, whole = ma.RunningAverage(), ma.RunningAverage().update(made.epochs)
    for start in range(0, 300, 70):
        running.update(made.epochs[start : start + 70])
    assert running.detected
    assert running.p_values == whole.p_values
    with pytest.raises(ValueError, match="times of the first"):
        running.update(made.epochs.copy().crop(0, None))


@pytest.mark.parametrize(("burstiness", "least"), [(0.0, 0.8), (1.0, 10)])
def test_the_running_average_is_worth_its_nave(burstiness, least):
    errors, naves = [], []
    for seed in range(12):
        made = ma.simulation.simulate_epochs(100, snr=0.1, burstiness=burstiness, random_state=seed)
        running = ma.RunningAverage().update(made.epochs).average
        errors.append(
            [
                ma.metrics.distortion_index(e, made.response)
                for e in (made.epochs.average(), running)
            ]
        )
        naves.append(running.nave)
    saved = np.divide(*np.mean(errors, axis=0))
    assert saved > least
    assert np.mean(naves) == pytest.approx(100 * saved, rel=0.4)
