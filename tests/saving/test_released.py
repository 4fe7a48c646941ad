"""What any release saved still opens, and what this one saves loses nothing."""

import copy
import dataclasses
import functools
import pickle
import pickletools
import subprocess
import sys

import mne
import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from saved.make import CHECKSUMS, FOLDER, cases, checksum, live_cases, load, output
from sklearn.base import BaseEstimator, clone

import mne_adaptive as ma
from mne_adaptive._saving import FORMAT_VERSION, objects, version1
from mne_adaptive._saving.kinds import KINDS, RESULTS

CASES, LIVE = functools.cache(cases), functools.cache(live_cases)
FILES = sorted([*FOLDER.glob("*.h5"), *FOLDER.glob("*.pkl")])
NAMES = sorted({file.name.split(".")[0] for file in FOLDER.glob("*.h5")})
LIVE_NAMES = sorted({file.name.split(".")[0] for file in FILES} - set(NAMES))
pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:(saved|.*test_released)")


def held(value):
    """Give every object within a value whose class has a kind."""
    if objects.find_kind(type(value)):
        yield value
        value = objects.read_fields(value)
    value = getattr(value, "steps", value)
    if isinstance(value, dict | list | tuple):
        for part in value.values() if isinstance(value, dict) else value:
            yield from held(part)


@pytest.mark.parametrize("file", FILES, ids=lambda file: file.name)
def test_a_saved_file_still_works(file):
    data, _ = (CASES() | LIVE())[file.name.split(".")[0]]
    saved, expected = load(file), np.load(file.with_suffix(".npy"))
    for part in held(saved):
        if objects.find_kind(type(part)) not in RESULTS:
            objects.check(part)
    assert_allclose(output(saved, data), expected, atol=1e-4 * np.abs(expected).max())
    if file.suffix == ".h5":
        assert len(ma.add_to_report(mne.Report(), saved)) >= 2


def test_no_saved_file_was_rewritten():
    listed = {name: digest for digest, name in map(str.split, CHECKSUMS.read_text().splitlines())}
    assert {file.name: checksum(file) for file in FILES} == listed


@pytest.mark.parametrize("suffix", ["h5", "pkl"])
@pytest.mark.parametrize("version", [1, FORMAT_VERSION])
def test_every_kind_has_a_saved_file(version, suffix):
    files = FOLDER.glob(f"*.v{version}.{suffix}")
    found = {objects.find_kind(type(part)) for file in files for part in held(load(file))}
    wanted = {kind for kind, _ in version1._CLASSES.values()} if version == 1 else set(KINDS)
    if suffix == "h5":
        assert found >= {kind for kind in wanted if KINDS[kind].in_files}
    else:
        assert found >= wanted - {"ImmuneSearchCV"}  # see NOT_PICKLED


def test_every_public_estimator_has_a_kind():
    public = [getattr(module, name) for module in (ma, ma.algorithms) for name in module.__all__]
    classes = [one for one in public if isinstance(one, type)]
    assert len(classes) > 40
    assert [cls for cls in classes if objects.find_kind(cls) is None] == []


@pytest.mark.parametrize("kind", [kind for kind, entry in KINDS.items() if entry.where])
def test_the_table_lists_the_fields_of_each_record(kind):
    cls = objects.find_class(kind)
    if dataclasses.is_dataclass(cls):
        assert {field.name for field in dataclasses.fields(cls)} == KINDS[kind].fields.keys()
    elif issubclass(cls, tuple):
        assert set(cls._fields) == KINDS[kind].fields.keys()
    assert objects.find_kind(cls) == kind


@pytest.mark.parametrize("version", [1, FORMAT_VERSION])
def test_results_among_an_estimators_attributes_keep_their_fields(version):
    notes = load(FOLDER / f"ANC-notes.v{version}.h5").notes
    assert isinstance(notes["Detection"], ma.Detection)
    assert (notes["Detection"].p_value, notes["GammaIndices"][0]) == (
        "p_value",
        ma.metrics.GammaIndices._fields[0],
    )


@pytest.mark.parametrize("name", NAMES)
def test_new_files_and_pickles_lose_nothing(name, tmp_path):
    data, estimator = CASES()[name]
    estimator = copy.deepcopy(estimator).fit(data)
    ma.save(estimator, tmp_path / "new.h5")
    for again in (ma.read_estimator(tmp_path / "new.h5"), pickle.loads(pickle.dumps(estimator))):
        assert_array_equal(output(again, data), output(estimator, data))
        assert {name for name in vars(estimator) if name[0] != "_"} <= vars(again).keys()
    if name not in ("Pipeline", "ImmuneSearchCV", "ANC-notes", "ANC-cohort"):
        fields = KINDS[type(estimator).__name__].fields
        assert vars(estimator).keys() - estimator.get_params(deep=False).keys() == fields.keys()


@pytest.mark.parametrize("name", [*LIVE_NAMES, "ANC-rls", "ATS", "MVDR", "GCC"])
def test_a_pickle_names_no_class_by_its_module(name):
    data, value = (CASES() | LIVE())[name]
    value = clone(value).fit(data) if isinstance(value, BaseEstimator) else value
    named = {
        arg for code, arg, _ in pickletools.genops(pickle.dumps(value, 2)) if code.name == "GLOBAL"
    }
    assert {one for one in named if "mne_adaptive" in one} == {"mne_adaptive._saving.mixins blank"}


def test_an_old_pickle_loads_before_the_package_is_imported():
    script = "import pickle, sys; print(pickle.load(open(sys.argv[1], 'rb')).freq_)"
    file = FOLDER / "MainsCanceller.v1.pkl"
    printed = subprocess.run([sys.executable, "-c", script, file], capture_output=True, check=True)
    assert float(printed.stdout) == load(file).freq_


def test_a_newer_pickle_asks_for_an_upgrade(monkeypatch):
    with monkeypatch.context() as patched:
        patched.setattr("mne_adaptive._saving.mixins.FORMAT_VERSION", FORMAT_VERSION + 1)
        newer = pickle.dumps(ma.ALE())
    with pytest.raises(ValueError, match=f"format version {FORMAT_VERSION + 1}.*Upgrade"):
        pickle.loads(newer)


class Subclass(ma.ANC):
    pass


def test_a_users_subclass_is_pickled_as_itself():
    data, _ = CASES()["ANC"]
    fitted = Subclass("ref").fit(data)
    again = pickle.loads(pickle.dumps(fitted))
    assert type(again) is Subclass
    assert_array_equal(output(again, data), output(fitted, data))


def test_what_a_failed_fit_left_in_version_1_is_dropped():
    fields = ma.CANF(2).get_params()
    assert version1.translate("enhance.canf.CANF", fields | {"_plan": 0}) == ("CANF", fields)
