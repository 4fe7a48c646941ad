"""Reading checks what it reads, even where the checksum is right."""

import contextlib
import copy
import functools
import json
import tracemalloc

import h5io
import h5py
import numpy as np
import pytest
from saved.make import FOLDER, cases, output

import mne_adaptive as ma
from mne_adaptive._saving import FORMAT_VERSION
from mne_adaptive._saving.hdf5 import checksum
from mne_adaptive._saving.kinds import KINDS
from mne_adaptive._saving.tree import Decoder

CASES = functools.cache(cases)
HUGE = 10**9


def parts_of(file):
    contents = h5io.read_hdf5(file, title="mne_adaptive")
    return json.loads(contents["tree"]), contents["arrays"]


def write(file, tree, arrays=(), version=FORMAT_VERSION):
    text = json.dumps(tree)
    contents = {"version": version, "tree": text, "arrays": list(arrays)}
    contents["sha256"] = checksum(text, arrays)
    h5io.write_hdf5(file, contents, title="mne_adaptive", overwrite=True)
    return file


def stored_fields(node):
    """Give the pair [name, value] of every field that the table lists."""
    if isinstance(node, dict) and "object" in node:
        kind, fields = node["object"]
        yield from (pair for pair in fields["dict"] if pair[0] in KINDS[kind].fields)
    if isinstance(node, dict | list):
        for part in node.values() if isinstance(node, dict) else node:
            yield from stored_fields(part)


def test_changed_bytes_are_reported(file):
    whole = file.read_bytes()
    with h5py.File(file, "a") as opened:
        opened["mne_adaptive/key_arrays/idx_0"][0] += 1
    for content in (file.read_bytes(), b"", whole[: len(whole) // 2], b"text"):
        file.write_bytes(content)
        with pytest.raises(ValueError, match="is damaged"):
            ma.read_estimator(file)


def test_a_newer_file_asks_for_an_upgrade(file):
    with pytest.raises(ValueError, match=f"format version {FORMAT_VERSION + 1}.*Upgrade"):
        ma.read_estimator(write(file, *parts_of(file), FORMAT_VERSION + 1))


@pytest.mark.parametrize("version", [1, FORMAT_VERSION])
@pytest.mark.parametrize("name", ["os.system", "io.estimators.Path", "io.estimators.save", "save"])
def test_only_the_tables_classes_are_built(tmp_path, name, version):
    file = write(tmp_path / "odd.h5", {"object": [name, {"dict": []}]}, (), version)
    with pytest.raises(ValueError, match="unknown class"):
        ma.read_estimator(file)


def test_h5ios_own_objects_and_links_are_refused(file):
    with h5py.File(file, "a") as opened:
        opened["mne_adaptive/key_arrays"].attrs["TITLE"] = "pd_dataframe"
    with pytest.raises(ValueError, match="object of the kind"):
        ma.read_estimator(file)
    with h5py.File(file, "a") as opened:
        opened["mne_adaptive/key_more"] = h5py.ExternalLink("other.h5", "/")
    with pytest.raises(ValueError, match="links to it"):
        ma.read_estimator(file)


@pytest.mark.parametrize(
    "tree", [7, None, {"list": []}, {"pipeline": {"list": [{"tuple": ["a", 7]}]}}]
)
def test_a_file_holds_an_estimator(tmp_path, tree):
    with pytest.raises(ValueError, match=r"not (an )?estimator"):
        ma.read_estimator(write(tmp_path / "odd.h5", tree))


@pytest.mark.parametrize("version", [1, FORMAT_VERSION])
def test_a_gram_matrix_of_the_wrong_size_is_named(tmp_path, version):
    tree, arrays = parts_of(FOLDER / f"ANC-rls.v{version}.h5")
    text = json.dumps(tree)
    size = len(ma.read_estimator(FOLDER / f"ANC-rls.v{version}.h5")._model.canceller.solution.gram)
    start = text.rindex('["gram", ')
    stop = text.index("}", start) + 1
    wrong = f'["gram", {{"array": [{len(arrays)}, [{size + 1}, {size + 1}]]}}'
    tree, arrays = (
        json.loads(text[:start] + wrong + text[stop:]),
        [*arrays, np.eye(size + 1).ravel()],
    )
    with pytest.raises(ValueError, match=rf"solution\.gram has .* {size + 1} in place of {size}"):
        ma.read_estimator(write(tmp_path / "odd.h5", tree, arrays, version))


def tagged(value):
    if isinstance(value, dict):
        return {"dict": [[key, tagged(part)] for key, part in value.items()]}
    if isinstance(value, range):
        return {"range": tagged([value.start, value.stop, value.step])}
    return {"list": [tagged(part) for part in value]} if isinstance(value, list) else value


GREEDY = {
    "a range as items": {"items": tagged([range(HUGE), [HUGE], True])},
    "padded strings": {"items": tagged([["a" * 50_000] + [""] * 50_000, [50_001], False])},
    "a range as a mask": {"masked": tagged([range(HUGE), True])},
    "a count of channels": {"mne": tagged({"info": [HUGE, 1.0, "eeg"], "data": 0, "bads": []})},
    "a range as a list": {"list": {"range": tagged([0, HUGE, 1])}},
    "an empty array": {"array": [0, [0, HUGE]]},
    "one array many times": {"list": [{"array": [0, [0]]}] * 2},
}


@pytest.mark.parametrize("fault", [*GREEDY, "an array that is not stored"])
def test_a_small_file_takes_little_memory(file, fault):
    if fault in GREEDY:
        tree, _ = parts_of(FOLDER / f"ANC.v{FORMAT_VERSION}.h5")
        tree["object"][1]["dict"].insert(0, ["note", GREEDY[fault]])
        tree["object"][1]["dict"][1:] = [["ref", "ref"]]
        write(file, tree, [np.empty(0)])
    else:
        with h5py.File(file, "a") as opened:
            declared = opened.create_dataset("mne_adaptive/key_more", (HUGE // 5,), float)
            declared.attrs["TITLE"] = "ndarray"
    tracemalloc.start()
    try:
        with pytest.raises(ValueError, match="is damaged"):
            ma.read_estimator(file)
        assert tracemalloc.get_traced_memory()[1] < 20e6
    finally:
        tracemalloc.stop()


def altered(value, arrays, rng):
    """Give a value of another type, shape or size, and whether no field could hold both."""
    if isinstance(value, dict) and "array" in value and value["array"][1] is not None:
        index, shape = value["array"]
        array = arrays[index].reshape(shape)
        axis = rng.integers(array.ndim)
        options = [
            (array[None], True),
            (array.astype(np.complex64), True),
            (np.repeat(array, 2, axis), False),
            (np.delete(array, slice(1), axis), False),
            (np.full_like(array, HUGE), False),
            (np.zeros_like(array), False),
        ]
        array, is_wrong = options[rng.integers(len(options))]
        arrays[index] = array.ravel()
        return {"array": [index, array.shape]}, is_wrong
    if isinstance(value, dict) and value.get("list"):
        return {"list": value["list"][:-1]}, False
    options = [None, "text", -1, 0, HUGE, 0.5, float("nan"), {"list": []}]
    return options[rng.integers(len(options))], False


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@pytest.mark.parametrize(
    "file", sorted(FOLDER.glob(f"*.v{FORMAT_VERSION}.h5")), ids=lambda file: file.stem
)
def test_an_altered_field_is_refused_or_harmless(file, rng):
    """Harmless is a result, or one of the errors that bad parameters get."""
    (data, _), whole, n_refused = CASES()[file.name.split(".")[0]], parts_of(file), 0
    for _ in range(40):
        tree, arrays = copy.deepcopy(whole)
        fields = [pair for pair in stored_fields(tree) if pair[0] != "scorer_"]
        pair = fields[rng.integers(len(fields))]
        pair[1], is_wrong = altered(pair[1], arrays, rng)
        try:
            estimator = Decoder(arrays, FORMAT_VERSION).decode(tree)
        except ValueError:
            n_refused += 1
            continue
        assert not is_wrong or pair[0] == "classes_", pair
        with contextlib.suppress(ValueError, FloatingPointError):
            output(estimator, data)
    assert n_refused >= 10
