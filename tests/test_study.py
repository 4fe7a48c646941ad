import os
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor, wait

import joblib
import mne
import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_allclose

import mne_adaptive as ma
from mne_adaptive._base.reporting import silenced


def test_a_cluster_gives_what_a_serial_run_does():
    epochs = ma.simulation.simulate_epochs(30, snr=1.0, random_state=0).epochs

    def analyse(count):
        return {"size": float(ma.ANC("ref").fit_transform(epochs[:count]).get_data()[:, 0].std())}

    def run(n_jobs):
        options = {"n_iter": 6, "cv": 2, "random_state": 0, "n_jobs": n_jobs}
        search = ma.ImmuneSearchCV(ma.ANC("ref"), {"n_taps": (1, 16)}, **options).fit(epochs)
        audit = ma.audit(ma.ANC("ref"), epochs, n_resamples=5, n_jobs=n_jobs)
        with pytest.warns(RuntimeWarning, match="'empty' failed"):
            study = ma.run_study(analyse, {"a": 10, "empty": 0, "b": 30}, n_jobs=n_jobs)
        assert list(study.errors) == ["empty"]
        table = audit.to_data_frame()[["value", "low", "high"]].to_numpy().ravel()
        return np.hstack(
            [search.cv_results_["mean_test_score"], table, study.to_data_frame()["size"]]
        )

    options = {"host": "127.0.0.1", "dashboard_address": None, "scheduler_port": 0}
    with Client(n_workers=2, threads_per_worker=1, **options) as client:
        with joblib.parallel_config(backend="dask"):
            spread = run(-1)
        assert client.run_on_scheduler(lambda dask_scheduler: dask_scheduler.n_tasks) > 5
    assert_allclose(spread, run(None), rtol=1e-9, atol=1e-15)


def test_large_loaded_recordings_can_be_cleaned_in_place_by_workers():
    raws = [ma.simulation.simulate_raw(8, random_state=seed).raw for seed in range(2)]
    study = ma.run_study(lambda x: x.apply_function(lambda y: -y).get_data(0), raws, n_jobs=2)
    np.testing.assert_array_equal(study.results[1], -raws[1].get_data(0))


def test_a_dead_worker_or_an_unpicklable_result_costs_only_its_recording():
    def work(number):
        if number == 2:
            os._exit(1)
        return threading.Lock() if number == 5 else number**2

    with pytest.warns(RuntimeWarning, match="named 2, 5 failed.* worker died"):
        study = ma.run_study(work, range(8), n_jobs=2)
    assert study.results == {number: number**2 for number in (0, 1, 3, 4, 6, 7)}


def test_silence_in_one_thread_leaves_the_others_their_warnings():
    entered, release = [threading.Event() for _ in range(2)], [threading.Event() for _ in range(2)]
    before = list(warnings.filters), mne.utils.logger.level

    def quiet(index):
        with silenced():
            entered[index].set()
            release[index].wait()
            warnings.warn("held back", stacklevel=1)

    with ThreadPoolExecutor(2) as pool:
        runs = []
        for index in range(2):
            runs.append(pool.submit(quiet, index))
            entered[index].wait()
        try:
            with pytest.raises(UserWarning, match="heard"):  # warnings are errors in these tests
                warnings.warn("heard", stacklevel=1)
        finally:
            for index in range(2):  # the first in is the first out
                release[index].set()
                wait([runs[index]])
    assert [run.result() for run in runs] == [None, None]
    assert (warnings.filters, mne.utils.logger.level) == before
