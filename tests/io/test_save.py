import functools

import h5py
import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved.make import FOLDER, cases, output
from scenes import reference_noise
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_adaptive as ma
from mne_adaptive.io import estimators

CASES = functools.cache(cases)
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:(saved|test_save)")  # of the scenes


@pytest.fixture
def file(tmp_path):
    ma.save(ma.ANC("ref").fit(reference_noise(2000).raw()), tmp_path / "anc.h5")
    return tmp_path / "anc.h5"


@pytest.mark.parametrize("old", sorted(FOLDER.glob("*.h5")), ids=lambda file: file.stem)
def test_released_files_still_work_and_new_ones_lose_nothing(old, tmp_path):
    data, estimator = CASES()[old.name.split(".")[0]]
    released, expected = ma.read_estimator(old), np.load(old.with_suffix(".npy"))
    assert_allclose(output(released, data), expected, atol=1e-4 * np.abs(expected).max())
    ma.save(estimator.fit(data), tmp_path / "new.h5")
    again = ma.read_estimator(tmp_path / "new.h5")
    assert_array_equal(output(again, data), output(estimator, data))
    assert {name for name in vars(estimator) if name[0] != "_"} <= vars(again).keys()
    report = ma.add_to_report(mne.Report(), released)
    assert len(report) >= 2


def test_every_estimator_has_a_released_file():
    public = (getattr(ma, name) for name in ma.__all__)
    names = {
        kind.__name__
        for kind in public
        if isinstance(kind, type) and issubclass(kind, BaseEstimator)
    }
    assert names <= {file.name.split(".")[0] for file in FOLDER.glob("*.h5")}


@pytest.mark.parametrize("kind", ["raw", "epochs", "evoked"])
def test_mne_objects_as_parameters(tmp_path, kind):
    template = getattr(reference_noise(*(3, 200)[kind != "epochs" :]), kind)()
    template.info["subject_info"] = {"last_name": "Doe"}
    ma.save(ma.GCC(template=template), tmp_path / "gcc.h5")
    found = ma.read_estimator(tmp_path / "gcc.h5").template
    assert_array_equal(found.get_data(), template.get_data())
    assert_array_equal(found.times, template.times)
    assert found.get_channel_types() == template.get_channel_types()
    assert b"Doe" not in (tmp_path / "gcc.h5").read_bytes()


def test_a_failed_save_leaves_the_old_file(file, monkeypatch):
    before = file.read_bytes()
    with pytest.raises(FileExistsError, match="overwrite=True"):
        ma.save(ma.ALE(), file)
    with pytest.raises(TypeError, match="StandardScaler cannot be saved"):
        ma.save(make_pipeline(ma.GCC(), StandardScaler()), file, overwrite=True)

    def full_disk(name, *args, **options):
        name.write_bytes(b"half")
        raise OSError("No space left")

    monkeypatch.setattr("h5io.write_hdf5", full_disk)
    with pytest.raises(OSError, match="No space"):
        ma.save(ma.ALE(), file, overwrite=True)
    assert (file.read_bytes(), list(file.parent.iterdir())) == (before, [file])


def test_damage_is_reported(file):
    whole = file.read_bytes()
    with h5py.File(file, "a") as opened:
        opened["mne_adaptive/key_arrays/idx_0"][0] += 1
    for content in (file.read_bytes(), b"", whole[: len(whole) // 2], b"text"):
        file.write_bytes(content)
        with pytest.raises(ValueError, match="is damaged"):
            ma.read_estimator(file)


def test_a_newer_file_asks_for_an_upgrade(file):
    with h5py.File(file, "a") as opened:
        opened["mne_adaptive/key_version"][0] = 2
    with pytest.raises(ValueError, match=r"format version 2.*Upgrade"):
        ma.read_estimator(file)


@pytest.mark.parametrize("name", ["os.system", "io.estimators.Path", "io.estimators.save"])
def test_only_the_packages_own_classes_are_built(tmp_path, monkeypatch, name):
    monkeypatch.setattr(estimators, "encode", lambda *_: {"object": [name, {"dict": []}]})
    ma.save(ma.ALE(), tmp_path / "odd.h5")
    with pytest.raises(ValueError, match="unknown class"):
        ma.read_estimator(tmp_path / "odd.h5")


def test_h5ios_own_objects_and_links_are_refused(file):
    with h5py.File(file, "a") as opened:
        opened["mne_adaptive/key_arrays"].attrs["TITLE"] = "pd_dataframe"
    with pytest.raises(ValueError, match="object of the kind"):
        ma.read_estimator(file)
    with h5py.File(file, "a") as opened:
        opened["mne_adaptive/key_more"] = h5py.ExternalLink("other.h5", "/")
    with pytest.raises(ValueError, match="links to it"):
        ma.read_estimator(file)
