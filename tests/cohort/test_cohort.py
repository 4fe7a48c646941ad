"""From files and folders to the table, the figure and the report."""

import shutil
import sys

import mne
import numpy as np
import pytest
from abr_files import as_text, ihs
from mice import LEVELS, latencies, write_mouse
from numpy.testing import assert_allclose

import mne_adaptive as ma
from mne_adaptive.cohort._files import read_files


def measure(fnames, **options):
    return ma.measure_abr(fnames, norms="mouse", **options)


def thresholds(cohort):
    return {name: tracks.threshold for name, tracks in cohort.tracks.items()}


def test_the_table_holds_the_known_thresholds_and_waves(tmp_path):
    cohort = measure(write_mouse(tmp_path / "m.csv", {0: 30, 8000: 40, 16000: 60}))
    assert thresholds(cohort) == {"m.csv": 30, "m.csv, 8000 Hz": 40, "m.csv, 16000 Hz": 60}
    table = cohort.to_data_frame()
    assert list(table)[:6] == ["file", "freq", "ear", "level", "threshold", "latency_I"]
    assert len(table) == 3 * len(LEVELS)
    assert table["freq"].isna().sum() == len(LEVELS)
    heard = table["level"] >= table["threshold"]
    truth = [latencies(level)[0] for level in table["level"][heard]]
    assert_allclose(table["latency_I"][heard], truth, atol=5e-5)
    assert table["latency_I"][~heard].isna().all()
    assert (table["amplitude_I"][heard] > 1e-6).all()
    assert set(table["flag"]) == set(table["corrected"]) == {""}


def test_a_folder_is_searched_and_what_is_no_abr_is_skipped(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "pandas", None)
    for name, threshold in (("day10/m.csv", 60), ("day2/m.csv", 40), (".trash/m.csv", 40)):
        write_mouse(tmp_path / name, {8000: threshold})
    (tmp_path / "notes.txt").write_text("Mouse 2 woke up at 10:30.\n")
    (tmp_path / "animals.csv").write_text("mouse,weight\n1,21.5\n2,23.0\n")
    (tmp_path / "photo.png").write_bytes(b"\x89PNG\0\0")
    measure(tmp_path).to_csv(tmp_path / "table.csv")
    cohort = measure(str(tmp_path))
    expected = [("day2/m.csv, 8000 Hz", 40), ("day10/m.csv, 8000 Hz", 60)]
    assert list(thresholds(cohort).items()) == expected
    assert cohort.skipped == ["animals.csv", "notes.txt", "photo.png", "table.csv"]
    again = measure([tmp_path / "day*" / "*.csv", tmp_path / "day2" / "m.csv"])
    assert list(thresholds(again).items()) == expected


@pytest.mark.parametrize("n_jobs", [None, pytest.param(2, marks=pytest.mark.slow)])
def test_failures_give_one_warning_and_the_rest_go_on(tmp_path, n_jobs):
    text = write_mouse(tmp_path / "m1.csv").read_text()
    (tmp_path / "cut.csv").write_text(text[:-500])
    (tmp_path / "m2.csv").write_bytes(b"")
    with pytest.warns(RuntimeWarning, match="cut off") as caught:
        cohort = measure([tmp_path, tmp_path / "gone.csv"], n_jobs=n_jobs)
    assert len(caught) == 1
    assert list(cohort.errors) == ["cut.csv", "m2.csv", "gone.csv"]
    assert thresholds(cohort) == {"m1.csv, 8000 Hz": 40}


def test_the_readers_warnings_come_once(tmp_path):
    for name in "ab":
        path = write_mouse(tmp_path / f"{name}.csv", levels=(0, 10, 20))
        path.write_text(path.read_text().replace("Level(dB)", "Atten-A(dB)"))
    with pytest.warns(RuntimeWarning, match="max_level") as caught:
        assert list(measure(tmp_path).warnings) == ["a.csv", "b.csv"]
    assert len(caught) == 1


def test_nothing_to_measure_is_an_error_with_its_cause(tmp_path):
    with pytest.raises(FileNotFoundError, match="no file at"):
        measure(tmp_path / "*.arf")
    (tmp_path / "notes.txt").write_text("None today.")
    with pytest.raises(ValueError, match=r"No ABR was found in 'notes\.txt'"):
        measure(tmp_path)
    with pytest.raises(ValueError, match="window"):
        measure(write_mouse(tmp_path / "m.csv"), window=(2, 1))
    with pytest.raises(ValueError, match="track_waves"):
        measure({80: None})


def test_files_of_one_level_are_joined_by_their_names(tmp_path):
    for mouse, threshold in ((10, 40), (20, 60)):
        for level in LEVELS:
            path = tmp_path / f"m{mouse}_{level}dB.csv"
            write_mouse(path, {8000: threshold}, seed=mouse + level, levels=[level])
    write_mouse(tmp_path / "screen1.csv", levels=[80])
    write_mouse(tmp_path / "screen2.csv", levels=[70])
    cohort = measure(tmp_path)
    assert_allclose(list(thresholds(cohort).values()), [40, 60, np.nan, np.nan])
    assert cohort.labels["m10_*dB.csv, 8000 Hz"]["file"] == "m10_*dB.csv"
    assert cohort.flags["screen1.csv, 8000 Hz"] == {80: "one level gives no threshold"}


def test_smartep_files_are_joined_by_folder_and_subject(tmp_path):
    for i, (folder, person) in enumerate(["aA", "aA", "aB", "aB", "bA", "bA"]):
        rows = [row[:7] for row in ihs(identifier=person, scale=i + 1)]
        rows[3][1] = str(50 + 10 * (i % 2))
        (tmp_path / folder).mkdir(exist_ok=True)
        (tmp_path / folder / f"run{i}.txt").write_text(as_text(rows))
    sources = read_files(tmp_path, {}, None, None).sources
    found = [(one.file, one.labels["subject"], list(one.series)) for one in sources]
    assert found == [("a/*", 1, [50, 60]), ("a/*", 2, [50, 60]), ("b/*", 1, [50, 60])]


def test_subjects_and_channels_get_columns_and_no_identifiers(tmp_path):
    path = write_mouse(tmp_path / "m.csv", subjects=("Jane", "Jo"), channels=(1, 2))
    table = measure(path).to_data_frame()
    assert not table.duplicated(["subject", "channel", "level"]).any()
    assert set(table["subject"]) == set(table["channel"]) == {1, 2}


def test_thresholds_out_of_range_are_flagged_and_drawn_at_the_ends(tmp_path):
    cohort = measure(write_mouse(tmp_path / "m.csv", {4000: 0, 8000: 40, 16000: 100}))
    assert list(thresholds(cohort).values()) == [-np.inf, 40, np.inf]
    assert "may be lower" in cohort.flags["m.csv, 4000 Hz"][10]
    assert cohort.flags["m.csv, 16000 Hz"][90] == "no level responds"
    audiogram, growth = cohort.plot().axes
    assert_allclose(audiogram.lines[0].get_ydata(), [10, 40, 90])
    sizes = [1e6 * found.amplitude["I"] for found in cohort.tracks["m.csv, 8000 Hz"].values()]
    assert_allclose(growth.lines[1].get_ydata(), sizes)
    assert cohort.plot("III").axes[1].get_title() == "Growth of wave III"


def test_many_ears_are_drawn_under_their_median(tmp_path):
    for i, threshold in enumerate([30, 40, 40, 50, 60, 100, 100]):
        write_mouse(tmp_path / f"m{i}.csv", {8000: threshold}, seed=i)
    lines = {line.get_label(): line for line in measure(tmp_path).plot().axes[0].lines}
    assert_allclose(lines["Median"].get_ydata(), [50])


def test_the_report_has_each_series_and_each_failure(tmp_path):
    write_mouse(tmp_path / "m1.csv", {8000: 40, 16000: 100})
    (tmp_path / "m2.csv").write_text("")
    with pytest.warns(RuntimeWarning, match="failed"):
        report = ma.add_to_report(mne.Report(), measure(tmp_path))
    html = "".join(report.html)
    assert html.count("<figure") == 3
    assert "Look at 90 dB: no level responds." in html
    assert "m2.csv is empty" in html
    assert "flagged" in report.tags


def test_two_peoples_folders_give_two_series(tmp_path, real_data):
    for person in ("P3", "P6"):
        (tmp_path / person).mkdir()
        for path in sorted((real_data("abr-human") / person).glob("*-5?db*")):
            shutil.copy(path, tmp_path / person)
    with pytest.warns(RuntimeWarning, match="resampled"):
        cohort = ma.measure_abr(tmp_path, norms="human")
    files = [labels["file"] for labels in cohort.labels.values()]
    assert files == ["P3/TEMP-03-*db.TXT", "P6/TEMP-06-*db.TXT"]
