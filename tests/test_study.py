import joblib
import numpy as np
import pytest
from distributed import Client
from numpy.testing import assert_allclose

import mne_adaptive as ma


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
