import pickle
import re
import struct
import tracemalloc

import numpy as np
import pytest
from abr_files import LEVELS, arf, arf_group, assert_right, tdt, tdt_text

import mne_adaptive as ma
from mne_adaptive.io.abr import read_all_series

GROUP, RECORD = 8811, 8811 + 626  # where the first of each starts
CUTS = [100 - level for level in LEVELS]


def listed(file, *names):
    return [tuple(choice[name] for name in names) for choice in ma.list_abr(file)]


@pytest.mark.parametrize("stamp", [8, 4])
def test_an_arf_keeps_its_facts_and_no_name(write, stamp):
    cursors = [("I", 0.2), ("", 0.4), ("I", 0.6)]
    series = ma.read_abr(write(arf(arf_group(cursors=cursors), stamp=stamp)))
    assert_right(series)
    assert (series.freq, series.ear, series[30].nave) == (16000, None, 512)
    assert series.cursors[50] == pytest.approx({"I": 2e-4, "2": 4e-4, "I (3)": 6e-4})
    assert b"Jane" not in pickle.dumps(series)


def test_the_cursors_of_replicates_are_joined(write):
    groups = arf_group(cursors=[("I", 0.2)]), arf_group(cursors=[("I", 0.4), ("V", 0.8)])
    assert ma.read_abr(write(arf(*groups))).cursors[30] == pytest.approx({"I": 3e-4, "V": 8e-4})


@pytest.mark.parametrize(
    ("variables", "freq"),
    [
        ({"Phase deg": 0, "LEVEL dB": LEVELS}, None),
        ({"Intensity dB": LEVELS, "Frequency kHz": 11.3}, 11300),
        ({"ModFreq Hz": 40, "ToneFreq Hz": 8000, "MaskLevel dB": 9, "ToneLevel dB": LEVELS}, 8000),
        ({"Freq Hz": 0, "Atten-A dB": 120, "Atten-B dB": CUTS}, None),
        ({"Freq Hz": 8000, "Level dB": 0, "Atten-A dB": CUTS}, 8000),
    ],
)
def test_variables_as_labs_name_them(write, variables, freq):
    series = ma.read_abr(write(arf(arf_group(variables))), max_level=100)
    assert_right(series)
    assert series.freq == freq


def test_clicks_by_attenuation_beside_tones_by_level(write):
    file = write(arf(arf_group(), arf_group({"Atten-A dB": CUTS})))
    assert_right(ma.read_abr(file, freq="click", max_level=100))
    with pytest.warns(RuntimeWarning, match="max_level"):
        assert_right(ma.read_abr(file, freq=16000))
    with pytest.raises(ValueError, match=r"record 1: the level is missing.*'gain'"):
        ma.read_abr(write(arf(arf_group({"Gain x": LEVELS}))))


def test_records_of_zeros_are_left_out(write):
    with pytest.warns(RuntimeWarning, match=r"record 2: .* only zeros.*1 of 3"):
        assert_right(ma.read_abr(write(arf(arf_group(scales=(1, 0, 1))))), (30, 70))
    with pytest.raises(ValueError, match="only zeros"):
        ma.read_abr(write(arf(arf_group(scales=(0, 0, 0)))))


def test_subjects_ears_and_channels_are_never_averaged(write):
    notes = ("a", "Left Ear"), ("a", "", "R"), ("b", "left", "pre"), ("b", "left", "post")
    file = write(arf(*(arf_group(notes=some) for some in notes)))
    assert listed(file, "subject", "ear") == [(1, "left"), (1, "right"), (2, "left"), (3, "left")]
    with pytest.warns(RuntimeWarning, match="only the first is read: ear='left', subject=1"):
        assert ma.read_abr(file)[30].nave == 512
    assert_right(ma.read_abr(file, subject=1, ear="right"))
    with pytest.raises(ValueError, match="channel=1; channel=2"):
        ma.read_abr(write(arf(arf_group(), arf_group(channel=2))))
    with pytest.raises(ValueError, match="subject=1; subject=2"):
        ma.read_abr([write(arf(arf_group(notes=[name])), name) for name in "ab"])


def test_the_ears_of_a_csv_are_never_averaged(write):
    header, *body = tdt()
    rows = [["Ref. #1", *header], *([ear, *row] for ear in ("Left", "Right") for row in body)]
    assert listed(write(rows), "ear") == [("left",), ("right",)]
    with pytest.warns(RuntimeWarning, match="only the first"):
        assert ma.read_abr(write(rows))[30].nave == 512


def test_notes_and_variables_part_only_what_would_be_replicates(write):
    def groups(name, values):
        return arf(*(arf_group({"Level dB": LEVELS, name: x}, ("a", "")) for x in values))

    assert listed(write(groups("Phase deg", (0, 180))), "channel") == [(1,)]
    file = write(groups("Rate Hz", (21, 41)))
    assert listed(file, "channel") == [("1 rate=21",), ("1 rate=41",)]
    assert_right(ma.read_abr(file, channel="1 rate=41"))
    clicks = arf_group({"Level dB": LEVELS}, ("Jane Doe", "clicks"))
    assert listed(write(arf(arf_group(), clicks)), "subject", "freq") == [(1, 16000), (1, "click")]


def test_a_cut_arf_is_refused(write):
    whole = arf(arf_group(), arf_group(channel=2))
    for size in [4, 100, *range(8800, len(whole), 23), len(whole) - 1]:
        with pytest.raises(ValueError, match="cut off"):
            ma.list_abr(write(whole[:size]))


def read_damaged(write, place, new):
    """Give the series, or None if an error or a warning has named the damage."""
    whole = arf(arf_group(), arf_group())
    file = write(whole[:place] + new + whole[place + len(new) :], "damaged.arf")
    try:
        return [series for _, series in read_all_series(file)]
    except (ValueError, RuntimeWarning) as error:
        assert re.search(r"damaged\.arf|replicate", str(error))  # noqa: PT017
        return None


@pytest.mark.parametrize("place", [2, 4, 6, 8, 10, 12, GROUP + 4, RECORD + 18])
def test_no_count_or_offset_of_an_arf_is_trusted(write, place):
    ma.read_abr(write(arf()))  # so that imports are not counted
    tracemalloc.start()
    try:
        for value in 0, 1, 200, GROUP, 2**15 - 1, 2**15, 2**16 - 1:
            if found := read_damaged(write, place, struct.pack("<H", value)):
                assert_right(found[0])
                assert found[0][30].nave == 1024
        assert tracemalloc.get_traced_memory()[1] < 5e6
    finally:
        tracemalloc.stop()


def test_a_damaged_arf_is_named_or_gives_finite_series(write, rng):
    floats = [struct.pack("<f", value) for value in (0, -1, 0.6, 9e3, 1e38, np.inf, np.nan)]
    damages = [(RECORD + place, new) for place in (20, 24, 28, 62, 66, 102, 462) for new in floats]
    damages += [(at, rng.bytes(rng.integers(1, 9))) for at in rng.integers(GROUP, 13400, 100)]
    for place, new in damages:
        for series in read_damaged(write, place, new) or ():
            assert all(np.isfinite(evoked.data).all() for evoked in series.values())


def test_the_text_export(write):
    series = ma.read_abr(write(tdt_text(variables=(), duration="0.983 ms")))
    assert series.freq is None
    assert series[30].info["sfreq"] == 24414.0625
    both = tdt_text() + tdt_text(["Freq = 8 kHz"])
    assert listed(write(both), "freq") == [(16000,), (8000,)]
    assert_right(ma.read_abr(write(tdt_text()[7:])))  # without the group's header
    assert_right(ma.read_abr(write([row[0].split() for row in tdt_text()])))  # split into cells
    assert_right(ma.read_abr(write(tdt_text()), unit="uV"))  # which is meant for other files


def test_the_real_arf(real_data):
    real_data("abr-arf")
    file = ma.datasets.abr_arf(download=False)
    found = read_all_series(file)
    assert len(found) == 20
    assert sum(len(x) for _, series in found for x in series.replicates.values()) == 261
    series = ma.read_abr(file, subject=1, ear="left", freq=8000)
    assert list(series) == list(range(20, 85, 5))
    assert (series[80].info["sfreq"], series[80].nave, series.cursors[80]) == (24414.0625, 512, {})
    assert series[80].data[0, 0] == pytest.approx(-2.396e-9, rel=1e-3)
