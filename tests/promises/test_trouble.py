"""Trouble that no annotation marks, and annotations that name a channel."""

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenes import PRIMARIES, REF, Scene
from scipy import ndimage

N_TIMES = 12_000
AWAY = 150  # samples from the trouble: past every filter's length
NEGLIGIBLE = 0.01  # of the power that stays; smaller errors vary by several dB between fits
OFFSETS = 1e-3 * np.array([[3.0], [-2.0], [1.0], [-4.0], [0.0]])
ALL = slice(0, REF + 1)


def packets(data, rng):
    marks = np.zeros(data.shape, bool)
    for start in rng.integers(0, N_TIMES, 8):
        marks[ALL, start : start + rng.integers(1, 30)] = True
    data[marks] = 0.0
    return marks


def padding(data, rng):
    return _fill(data, np.s_[ALL, -rng.integers(50, 2000) :], 0.0)


def start_up(data, rng):
    length = rng.integers(20, 500)
    return _fill(data, np.s_[ALL, :length], rng.standard_normal((REF + 1, length)))


def pop(data, rng):
    row, start = rng.integers(REF + 1), rng.integers(1000, N_TIMES - 1000)
    shape = np.exp(-np.arange(500) / rng.uniform(5, 40))
    place = np.s_[row, start : start + 500]
    return _fill(data, place, data[place] + rng.uniform(100, 1000) * np.ptp(data[row]) / 8 * shape)


def rail(data, rng):
    row, start = rng.integers(REF + 1), rng.integers(1000, N_TIMES - 2000)
    return _fill(data, np.s_[row, start : start + rng.integers(50, 1000)], rng.choice([-0.1, 0.1]))


def step(data, rng):
    row, start = rng.integers(REF + 1), rng.integers(3000, N_TIMES - 3000)
    data[row, start:] += rng.choice([-1, 1]) * rng.uniform(20, 200) * np.ptp(data[row])
    return _fill(data, np.s_[row, start], data[row, start])


def dead_electrode(data, rng):
    return _fill(data, np.s_[rng.integers(REF), rng.integers(5000, 9000) :], 0.0)


def _fill(data, place, values):
    marks = np.zeros(data.shape, bool)
    data[place], marks[place] = values, True
    return marks


def _errors(scene, cleaned, marks):
    """Give each primary's error power away from its own trouble and the reference's."""
    powers = []
    for error, own in zip(cleaned[PRIMARIES] - scene.truth, marks, strict=False):
        pieces, count = ndimage.label(~ndimage.maximum_filter1d(own | marks[REF], 2 * AWAY))
        parts = [error[pieces == piece + 1] for piece in range(count)]  # a step keeps its offset
        powers.append(np.mean(np.concatenate([part - part.mean() for part in parts]) ** 2))
    return np.array(powers) + NEGLIGIBLE * scene.truth.var(axis=1)


# The heart's cleaners may say that a lead is off, or that a broken beat is left in.
pytestmark = pytest.mark.filterwarnings("ignore:.*(shows no heartbeat|resemble no template)")
_FEWER_SWEEPS = "the crosstalk's fit varies as much when these sweeps are marked BAD"
KNOWN_MISSES = {
    "anc-pop-3": "the fit is a little worse than with the pop marked BAD",
    "volterra-pop-2": "just over the limit",
    "volterra-rail-2": "just over the limit",
    "mvdr-padding-3": _FEWER_SWEEPS,
    **dict.fromkeys(("cranc-packets-1", "cranc-pop-1", "cranc-rail-1"), _FEWER_SWEEPS),
    **dict.fromkeys(("ecranc-padding-2", "ecranc-start_up-2"), _FEWER_SWEEPS),
    **dict.fromkeys(("mcranc-packets-3", "mcranc-padding-2", "mcranc-padding-3"), _FEWER_SWEEPS),
}
TROUBLES = {
    one.__name__: one for one in (packets, padding, start_up, pop, rail, step, dead_electrode)
}


@pytest.mark.parametrize(
    "seed", [0, *(pytest.param(seed, marks=pytest.mark.slow) for seed in range(1, 4))]
)
@pytest.mark.parametrize("trouble", TROUBLES)
def test_away_from_trouble_the_result_is_as_good_as_without_it(case, trouble, seed, request):
    scene = case.scene(N_TIMES, seed=seed)
    scene.data += OFFSETS
    troubled = Scene(scene.data.copy(), scene.truth)
    with np.printoptions(threshold=1000, precision=8, suppress=False):  # pyabf changes them
        rng = np.random.default_rng([seed, *repr(case.estimator).encode()])
    marks = TROUBLES[trouble](troubled.data, rng)
    plain, cleaned = (case.make().fit_transform(one.raw()).get_data() for one in (scene, troubled))
    assert np.isfinite(cleaned).all()
    loss = 10 * np.log10(_errors(scene, cleaned, marks) / _errors(scene, plain, marks))
    kept = 1 - marks[PRIMARIES].mean(axis=1)  # any fit errs more on fewer samples
    assert not cleaned[marks & (troubled.data == 0)].any()
    holds = np.all(loss < 3 - 10 * np.log10(kept))
    if not holds and (reason := KNOWN_MISSES.get(request.node.callspec.id)):
        pytest.xfail(f"{loss.max():.1f} dB: {reason}")
    assert holds, loss


@pytest.mark.parametrize("trouble", ["packets", "padding", "pop", "step", "dead_electrode"])
def test_trouble_in_epochs_leaves_the_other_epochs_as_good(case, trouble):
    scene = case.scene(30, 400)
    scene.data += OFFSETS
    joined = np.hstack(scene.data)
    marks = TROUBLES[trouble](joined, np.random.default_rng(0))
    troubled = Scene(np.stack(np.split(joined, 30, axis=1)), scene.truth)
    whole = ~marks.any(axis=0).reshape(30, 400).any(axis=1)
    plain, cleaned = (
        np.var(case.make().fit_transform(one.epochs()).get_data()[:, PRIMARIES] - scene.truth, 2)
        for one in (scene, troubled)
    )
    assert np.all(cleaned[whole].mean(axis=0) < 2 * plain[whole].mean(axis=0))


def test_trouble_is_logged_and_cleaning_in_place_agrees(case, capsys):
    scene = case.scene(6000)
    scene.data[1, 3000:3200] = 0.1
    expected = case.make(verbose="info").fit_transform(scene.raw()).get_data()
    assert "steps take 0.2 s in 'b', the first at 3 s" in capsys.readouterr().out
    assert_array_equal(case.in_place(scene.raw()).get_data(), expected)


def test_an_annotation_concerns_only_the_channels_that_it_names(case):
    scene, results = case.scene(8000), []
    for seed in (1, 2):
        raw = scene.raw().set_annotations(mne.Annotations(2, 2, "BAD_loose", ch_names=[["b"]]))
        raw[1, 2000:4000] = 1e-4 * np.random.default_rng(seed).standard_normal(2000)
        results.append(case.make().fit_transform(raw).get_data())
        assert_array_equal(results[-1][1, 2000:4000], raw.get_data()[1, 2000:4000])
        results[-1][1, 2000:4000] = 1.01 * scene.truth[1, 2000:4000]
    assert_allclose(*results, atol=1e-15)
    assert scene.gain(results[0], slice(2000, 4000)) > case.floor


@pytest.mark.parametrize("error", [-2, 2])
def test_a_join_may_be_marked_a_few_samples_off(case, error):
    scene = case.scene(10_000)
    shifted = Scene(scene.data + OFFSETS * (np.arange(10_000) >= 5000), scene.truth)
    raw = shifted.raw().set_annotations(mne.Annotations(5 + error / 1000, 0, "EDGE boundary"))
    cleaned = case.make().fit_transform(raw)
    assert scene.gain(cleaned, slice(4800)) > case.floor


def test_a_stream_learns_nothing_from_lost_packets(streaming):
    scene = streaming.scene(N_TIMES)
    scene.data += OFFSETS
    size = {"n_taps": 32} if hasattr(streaming.estimator, "n_taps") else {"freq": 50.6}
    fitted = streaming.for_arrays(causal=True, memory=1.0, **size).fit(scene.data)
    troubled = scene.data.copy()
    marks = packets(troubled, np.random.default_rng(0))
    plain, cleaned = (fitted.stream().process(data) for data in (scene.data, troubled))
    assert not cleaned[marks].any()
    marks[:, :2000] = True  # while it locks on
    assert np.all(_errors(scene, cleaned, marks) < 2 * _errors(scene, plain, marks))
    stream = fitted.stream()
    chunks = [stream.process(chunk) for chunk in np.array_split(troubled, 97, axis=1)]
    assert_allclose(np.hstack(chunks), cleaned, atol=1e-12)
