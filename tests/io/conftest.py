import pytest
from abr_files import as_text


@pytest.fixture(scope="module")
def write(tmp_path_factory):
    def save(content, name="series"):
        file = tmp_path_factory.getbasetemp() / name
        file.write_bytes(as_text(content).encode() if isinstance(content, list) else content)
        return file

    return save
