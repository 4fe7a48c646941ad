"""No cleaner writes the event codes into the data, where a classifier would find them."""

import mne
import numpy as np
import pytest

N_TRIALS, N_TIMES = 80, 200
MOST = 0.5  # standard errors, which is well within what chance gives

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning")


def written(clean, rng):
    """Give how far telling the cleaner random codes moves their trials apart, in standard errors.

    It is the most at any sample or frequency.
    """
    codes = rng.permutation(N_TRIALS) % 2 + 1
    told, untold = (
        np.concatenate([x, np.fft.rfft(x, 2 * x.shape[-1])], -1)[:, :3]
        for x in (clean(codes), clean(np.ones_like(codes)))
    )
    moved = (told - untold)[codes == 1].mean(axis=0) - (told - untold)[codes == 2].mean(axis=0)
    error = 2 * told.std(axis=0) / np.sqrt(N_TRIALS)
    return np.max(np.abs(moved) / (error + 1e-6 * error.max()))


def test_random_codes_do_not_separate_cleaned_epochs(case, rng):
    scene = case.scene(N_TRIALS, N_TIMES)

    def clean(codes):
        events = np.c_[N_TIMES * np.arange(N_TRIALS), 0 * codes, codes]
        return case.make().fit_transform(scene.epochs(events=events)).get_data()

    assert written(clean, rng) < MOST


def test_random_codes_do_not_separate_trials_of_a_cleaned_raw(case, rng):
    if not hasattr(case.estimator, "events"):
        pytest.skip("It is never told the codes of continuous data.")
    given = case.estimator.events
    onsets = (100 + N_TIMES * np.arange(N_TRIALS)) if given is None else given[:N_TRIALS, 0]
    raw = case.scene(onsets[-1] + N_TIMES).raw()

    def clean(codes):
        events = np.c_[onsets, 0 * codes, codes]
        cleaned = case.make(events=events).fit_transform(raw)
        return mne.Epochs(cleaned, events, tmin=0, tmax=0.099, baseline=None).get_data()

    assert written(clean, rng) < MOST
