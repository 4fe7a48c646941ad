import pytest
from scenes import reference_noise

import mne_adaptive as ma


@pytest.fixture
def file(tmp_path):
    ma.save(ma.ANC("ref", memory=1.0).fit(reference_noise(2000).raw()), tmp_path / "anc.h5")
    return tmp_path / "anc.h5"
