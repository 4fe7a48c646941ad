"""The causal notches on live data."""

import pickle

import numpy as np
import pytest
from numpy.testing import assert_allclose

import mne_adaptive as ma

TIMES = np.arange(20_000) / 1000
TONES = 1e-6 * sum(np.sin(2 * np.pi * (f * TIMES + 0.5 * TIMES**2)) for f in (80, 210))[None]
NOISE = 7e-7 * np.random.default_rng(0).standard_normal(TONES.shape)


def fitted(**params):
    canf = ma.CANF(2, freqs=[80, 210], zero_phase=False, memory=0.3, sfreq=1000)
    return canf.set_params(**params).fit((TONES + NOISE)[:, :2000])


@pytest.mark.parametrize("recursion", ["p", "2p"])
@pytest.mark.parametrize("structure", ["direct", "cascade", "mc1", "mc2"])
def test_glides_are_followed_live_and_offline(structure, recursion):
    canf, data = fitted(structure=structure, recursion=recursion), TONES + NOISE + 0.01
    for out in canf.stream().process(data[:, 2000:]), canf.transform(data)[:, 2000:]:
        assert np.mean((out - 0.01 - TONES[:, 2000:]) ** 2) < 0.2 * NOISE.var()


def test_notches_remove_the_tones_only_while_they_adapt():
    data = (TONES + NOISE)[:, 2000:]
    following, fixed = (
        np.var(fitted(mode="notch", adapt=adapt).stream().process(data) - NOISE[:, 2000:])
        for adapt in (True, False)
    )
    assert following < 0.1 * TONES.var() < 0.2 * fixed


@pytest.mark.filterwarnings("ignore:.*NaN")
def test_any_chunking_and_a_pickle_equal_one_call():
    canf, data, parts = fitted(), (TONES + NOISE)[:, 2000:5000], []
    data[0, 500:520] = np.nan
    stream = canf.stream()
    for chunk in np.split(data, [0, 1, 8, 510, 2000], axis=1):
        parts.append(stream.process(chunk))
        stream = pickle.loads(pickle.dumps(stream))
    assert_allclose(np.hstack(parts), canf.stream().process(data), atol=1e-15)
    assert np.isnan(np.hstack(parts)).sum() == 20


@pytest.mark.parametrize("params", [{"zero_phase": True}, {"band": (50, 300)}])
def test_a_stream_cannot_look_ahead(params):
    with pytest.raises(ValueError, match="zero_phase=False and band=None"):
        fitted(**params).stream()
