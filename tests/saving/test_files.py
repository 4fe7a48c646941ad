"""Writing files."""

import sys

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from scenes import lines_in_noise, reference_noise
from sklearn.base import BaseEstimator
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

import mne_adaptive as ma
from mne_adaptive._base.writing import replacing


def test_every_estimator_saves_itself(tmp_path):
    public = [getattr(ma, name) for name in ma.__all__]
    classes = [one for one in public if isinstance(one, type) and issubclass(one, BaseEstimator)]
    assert [cls for cls in classes if not hasattr(cls, "save")] == []
    ma.ANC("ref", n_taps=3).save(tmp_path / "anc.h5")
    ma.ANC("ref", n_taps=5).save(tmp_path / "anc.h5", overwrite=True)
    assert ma.read_estimator(tmp_path / "anc.h5").n_taps == 5


@pytest.mark.skipif(sys.platform == "win32", reason="Windows has no such modes")
@pytest.mark.parametrize("mode", [0o600, 0o664, 0o444])
def test_overwriting_keeps_the_mode(file, mode):
    file.chmod(mode)
    ma.save(ma.ALE(), file, overwrite=True)
    assert file.stat().st_mode & 0o777 == mode


def test_a_new_file_is_staged_beside_its_place_with_the_usual_rights(tmp_path):
    with replacing(tmp_path / "new", False) as partial:
        assert partial.parent == tmp_path
    (tmp_path / "usual").touch()
    assert (tmp_path / "new").stat().st_mode == (tmp_path / "usual").stat().st_mode


def test_a_failed_fit_leaves_the_earlier_one_whole(tmp_path):
    raw = lines_in_noise(4000).raw()
    canf = ma.CANF(2, picks="a").fit(raw)
    before = canf.transform(raw).get_data()
    with pytest.raises(ValueError, match="No sample"):
        canf.set_params(n_components=3).fit(raw, sample_weight=np.zeros(4000))
    canf.save(tmp_path / "canf.h5")
    assert_array_equal(ma.read_estimator(tmp_path / "canf.h5").transform(raw).get_data(), before)


def test_no_file_is_written_that_could_not_be_read(file):
    anc = ma.read_estimator(file)
    anc.ch_names_ = anc.ch_names_[:1]
    with pytest.raises(ValueError, match="changed after the fit"):
        anc.save(file, overwrite=True)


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
