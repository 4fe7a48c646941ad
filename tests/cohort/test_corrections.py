"""An exported table comes back edited, whatever has happened to it and to the files meanwhile."""

import shutil

import numpy as np
import pandas as pd
import pytest
from mice import latencies, write_mouse
from numpy.testing import assert_allclose

import mne_adaptive as ma

TONE, DEAF, KEEN = "m.csv, 8000 Hz", "m.csv, 16000 Hz", "m.csv"
PEAK = 0.00226  # wave II at 80 dB, which the person calls wave I
EDITS = {(TONE, "threshold"), (TONE, 80, "latency_I"), (TONE, 70, "latency_V")}


def measure(fnames, corrections=None, **options):
    return ma.measure_abr(fnames, norms="mouse", corrections=corrections, **options)


def theirs(cohort):
    return {
        (name, column) if column == "threshold" else (name, level, column)
        for name, levels in cohort.corrected.items()
        for level, columns in levels.items()
        for column in columns
    }


def at(table, level, freq=8000):
    return (table["freq"] == freq) & (table["level"] == level)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("mice")
    return write_mouse(folder / "m.csv", {0: 0, 8000: 40, 16000: 100}).parent


@pytest.fixture(scope="module")
def automatic(folder):
    return measure(folder)


@pytest.fixture
def table(automatic):
    return automatic.to_data_frame()


@pytest.fixture
def edited(table):
    table.loc[at(table, 20), "threshold"] = 50
    table.loc[at(table, 80), "latency_I"] = PEAK
    table.loc[at(table, 70), "latency_V"] = np.nan
    return table


def check(cohort):
    assert theirs(cohort) == EDITS
    assert [tracks.threshold for tracks in cohort.tracks.values()] == [-np.inf, 50, np.inf]
    assert_allclose(cohort.tracks[TONE][80].latency["I"], PEAK, atol=5e-5)
    assert np.isnan(cohort.tracks[TONE][70].latency["V"])


def test_an_unedited_table_changes_nothing(folder, automatic, table, tmp_path):
    automatic.to_csv(tmp_path / "table.csv")
    pd.testing.assert_frame_equal(measure(folder, tmp_path / "table.csv").to_data_frame(), table)


def test_edits_are_kept_and_the_neighbours_follow(folder, edited):
    cohort = measure(folder, edited)
    check(cohort)
    assert cohort.tracks[TONE][80].latency["I"] == PEAK
    for level in (70, 90):
        assert_allclose(cohort.tracks[TONE][level].latency["I"], latencies(level)[1], atol=5e-5)
    assert np.isnan(cohort.tracks[TONE][40].latency["I"])


def test_corrections_last_through_further_rounds_until_withdrawn(folder, edited, tmp_path):
    measure(folder, edited).to_csv(tmp_path / "table.csv")
    check(second := measure(folder, tmp_path / "table.csv"))
    table = second.to_data_frame()
    table.loc[at(table, 90), "threshold"] = 60
    table.loc[at(table, 70), "corrected"] = "threshold"
    table.loc[at(table, 90, 16000), "corrected"] = "threshold"
    third = measure(folder, table)
    assert theirs(third) == EDITS - {(TONE, 70, "latency_V")} | {(DEAF, "threshold")}
    assert third.tracks[TONE].threshold == 60
    assert not any(third.flags[DEAF].values())


def test_another_algorithms_values_are_not_taken_for_edits(folder):
    table = measure(folder, h_freq=1200, window=(0, 0.0045)).to_data_frame()
    assert not theirs(measure(folder, table))


def in_milliseconds(table):
    return table.assign(**{name: 1e3 * table[name] for name in table.filter(like="latency")})


@pytest.mark.parametrize(
    "change",
    [
        lambda table: table.sample(frac=1, random_state=0),
        lambda table: table[at(table, 20) | at(table, 70) | at(table, 80)],
        lambda table: table.round(4),
        lambda table: table.set_index(["file", "freq", "level"]),
        lambda table: table.astype({"latency_I": "float32"}).convert_dtypes(),
        lambda table: table.replace(PEAK, 1e3 * PEAK),
        lambda table: in_milliseconds(table).round(2),
        lambda table: table.replace([np.inf, -np.inf], [65535, np.nan]),
        lambda table: table.drop(columns=["latency_II", "ear"]).assign(rater="me").iloc[:, ::-1],
    ],
)
@pytest.mark.filterwarnings("ignore:invalid value encountered in cast::pandas")  # on NumPy 1
def test_a_rearranged_table_reads_the_same(folder, edited, change):
    check(measure(folder, change(edited)))


@pytest.mark.parametrize(
    "options",
    [
        {"sep": ";", "decimal": ",", "encoding": "cp1252", "float_format": "%.5f"},
        {"sep": "\t", "encoding": "utf-16", "float_format": "%.2E", "index": False},
        {"encoding": "utf-8-sig", "float_format": "%g", "lineterminator": "\r", "na_rep": "NA"},
    ],
)
def test_a_table_saved_by_a_spreadsheet_reads_the_same(folder, edited, tmp_path, options):
    edited["notes"] = "two lines,\nwith; marks"
    text = "My table\n" + edited.to_csv(**options).replace("-inf", "#NAME?").replace(
        "=#NAME?", "=-inf"
    )
    (tmp_path / "table.csv").write_text(text, encoding=options["encoding"], newline="")
    check(measure(folder, tmp_path / "table.csv"))


def test_units_notes_and_a_repeated_header_are_passed_over(folder, edited, tmp_path):
    header, *lines = edited.to_csv(index=False).splitlines()
    lines = [header, ",Hz,,dB,dB,s,s", *lines[:9], header, "", *lines[9:], "Checked on 3 May"]
    (tmp_path / "table.csv").write_text("\n".join(lines))
    check(measure(folder, tmp_path / "table.csv"))


def test_a_round_number_that_was_typed_is_no_rounding(folder, table):
    table.loc[at(table, 80), "latency_II"] = 0.002
    assert theirs(measure(folder, table[at(table, 80)])) == {(TONE, 80, "latency_II")}
    with pytest.warns(RuntimeWarning, match="rounded to 1 ms"):
        assert not theirs(measure(folder, table.round(3)))


def test_corrections_find_their_averages_wherever_those_go(folder, edited, tmp_path):
    shutil.copy(folder / "m.csv", tmp_path / "renamed.csv")
    assert measure(tmp_path, edited).tracks["renamed.csv, 8000 Hz"].threshold == 50
    with pytest.warns(RuntimeWarning, match="in 3 rows, for 'm.csv', were not applied"):
        assert not theirs(measure(write_mouse(tmp_path / "m.csv", seed=1), edited))


def test_copies_of_a_file_keep_their_own_corrections(tmp_path):
    paths = [write_mouse(tmp_path / name / "m.csv") for name in "ab"]
    table = measure(paths).to_data_frame()
    table.loc[table["file"] == "b/m.csv", "threshold"] = 60
    assert theirs(measure(paths, table.tail(1))) == {("b/m.csv, 8000 Hz", "threshold")}
    assert [measure(path, table).tracks[TONE].threshold for path in paths] == [40, 60]


def test_a_corrected_peak_stays_on_its_wave_when_the_delay_changes(folder, edited):
    cohort = measure(folder, edited, earphone_delay=3e-4)
    assert_allclose(cohort.tracks[TONE][80].latency["I"], PEAK - 3e-4)


def test_every_value_of_a_table_typed_by_hand_counts(folder, tmp_path):
    path = tmp_path / "mine.csv"
    path.write_text("File;Freq;Level;Threshold;Latency I\nm.csv;8000;80;;2,26 ms\nm.csv;click;;20")
    assert theirs(measure(folder, path)) == {(TONE, 80, "latency_I"), (KEEN, "threshold")}
    path.write_text("file,threshold\nm.csv,20")
    with pytest.raises(ValueError, match="line 2 fits 3 series"):
        measure(folder, path)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("threshold", 60, "corrected to 60, but to 50"),
        ("threshold", "loud", "Give a level in dB"),
        ("latency_I", "late", "seconds or milliseconds"),
        ("latency_I", 0.02, "outside the response"),
        ("latency_II", 0.0016, "II does not come after wave I"),
        ("level", 30, "sort all columns together"),
        ("as_exported", "data=0", "cut off"),
    ],
)
def test_an_unclear_edit_is_refused_with_its_row(folder, edited, column, value, message):
    edited = edited.astype(object)
    edited.loc[at(edited, 80), column] = value
    with pytest.raises(ValueError, match=f"row 16: .*{message}"):
        measure(folder, edited)


def test_an_unusable_table_is_refused(folder, table):
    with pytest.raises(ValueError, match="lacks the column 'as_exported'"):
        measure(folder, table.drop(columns="as_exported"))
    with pytest.raises(ValueError, match="norms that the table was made with"):
        measure(folder, table.assign(latency_P1=0.001))
    with pytest.raises(ValueError, match="threshold was emptied"):
        measure(folder, table.assign(threshold=np.nan))
    with pytest.raises(TypeError, match="DataFrame"):
        measure(folder, {"m.csv": 40})
