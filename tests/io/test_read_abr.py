import pickle
import re

import numpy as np
import pytest
from abr_files import LEVELS, MICROVOLTS, as_text, assert_right, epl, ihs, plain, tdt, tdt_text
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import mne_adaptive as ma
from mne_adaptive.io.abr import read_all_series

FORMATS = pytest.mark.parametrize("make", [epl, ihs, tdt, tdt_text, plain])


@FORMATS
def test_each_format_keeps_its_facts_and_no_name(write, make):
    series = ma.read_abr(write(make(), "Jane Doe.txt"))
    assert_right(series)
    assert series.freq == (None if make is plain else 16000)
    assert series.ear == ("right" if make in (epl, ihs) else None)
    assert series[50].nave == (1 if make is plain else 512)
    assert b"Jane" not in pickle.dumps(series)


@FORMATS
@settings(max_examples=60)
@given(
    encoding=st.sampled_from(["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252", "cp850"]),
    line_end=st.sampled_from(["\n", "\r\n", "\r", "\r\n\r\n"]),
    delimiter=st.sampled_from(",;\t"),
    case=st.sampled_from([str, str.upper, str.lower]),
    flags=st.tuples(*[st.booleans()] * 4),
)
def test_files_as_people_save_them(write, make, encoding, line_end, delimiter, case, flags):
    commas, title, padded, trimmed = flags

    def resaved(cell):
        if not re.fullmatch(r"-?\d+\.\d+(e-\d+)?", cell):
            return "µ".join(map(case, cell.split("µ")))
        cell = f"{float(cell):g}" if trimmed else cell
        return cell.replace(".", ",") if commas else cell

    rows = [["ABR of 3 May, second run"], []] * title + [list(map(resaved, row)) for row in make()]
    width = max(map(len, rows)) * padded
    rows = [row + [""] * (width - len(row)) for row in [*rows, []]]
    assert_right(ma.read_abr(write(as_text(rows, delimiter, line_end).encode(encoding))))


@FORMATS
@settings(max_examples=150)
@given(share=st.floats(0, 1) | st.floats(0.97, 1))
def test_a_cut_file_is_refused_unless_it_ends_with_a_whole_row(write, make, share):
    text = as_text(make())
    kept = text[: round(share * len(text))]
    try:
        series = ma.read_abr(write(kept.encode()))
    except ValueError as error:
        assert re.search(r"line \d+: |is empty", str(error))  # noqa: PT017
    except RuntimeWarning as warning:
        assert make is tdt_text
        assert "of the 3 records" in str(warning)  # noqa: PT017
    else:
        assert text.startswith(kept.rstrip("\n") + "\n")
        assert_right(series, list(series), series[70].times.size)


@FORMATS
@settings(max_examples=150)
@given(
    place=st.tuples(st.floats(0, 0.999), st.floats(0, 0.999)),
    text=st.sampled_from([None, "", "#REF!", "NaN", "1e999", "1.2.3", "03.Okt"]),
)
def test_a_damaged_cell_is_named_or_harmless(write, make, place, text):
    rows = make()
    row = rows[int(place[0] * len(rows))]
    column = int(place[1] * len(row))
    row[column : column + 1] = [] if text is None else [text]
    try:
        series = ma.read_abr(write(rows))
    except ValueError as error:
        assert re.search(r"line \d+: |several series", str(error))  # noqa: PT017
    else:
        assert_right(series)


@FORMATS
def test_padded_text_and_code_fences_are_ignored(write, make):
    rows = make()
    rows[0][0] += "\0\0"
    assert_right(ma.read_abr(write([["```text"], *rows, ["```"]])))
    rows[-2][-1] += "\0" * 512
    with pytest.raises(ValueError, match="not a text file"):
        ma.read_abr(write(rows))


def test_replicates_are_weighted_by_their_sweeps(write):
    series = ma.read_abr([write(ihs(sweeps=100), "a"), write(ihs(sweeps=300, scale=5), "b")])
    assert [evoked.nave for evoked in series.replicates[30]] == [100, 300]
    assert [evoked.nave for evoked in series.halves[30]] == [50, 50, 150, 150]
    assert series[30].nave == 400
    assert_allclose(series[30].data[0], 4e-6 * MICROVOLTS[0])
    with pytest.warns(RuntimeWarning, match="counted once"):
        assert ma.read_abr([write(ihs())] * 2)[30].nave == 512


def test_an_odd_sample_rate_is_resampled(write):
    def tone(step):
        times = np.arange(0, 10, step)
        return [["Time (ms)", "60 dB (uV)"], *([f"{t:.3f}", f"{np.sin(3 * t):.6f}"] for t in times)]

    files = [write(tone(0.025), "fast"), write(plain(), "others")]
    with pytest.warns(RuntimeWarning, match="resampled from 40000 to 25000 Hz"):
        evoked = ma.read_abr(files)[60]
    assert_allclose(evoked.data[0, 5:-5], 1e-6 * np.sin(3e3 * evoked.times[5:-5]), atol=2e-9)


def test_several_series_are_listed_and_chosen(write):
    file = write(tdt(freqs=(8000, 16000)))
    with pytest.raises(ValueError, match=r"several series.*freq=8000; freq=16000"):
        ma.read_abr(file)
    with pytest.raises(ValueError, match=r"No series matches.*freq=8000"):
        ma.read_abr(file, freq=8)
    assert ma.read_abr(file, freq=8000).freq == 8000
    files = [write(ihs(), "a"), write(ihs("L", "John Roe"), "b")]
    with pytest.raises(ValueError, match="ear='right', subject=1; ear='left', subject=2"):
        ma.read_abr(files)
    assert ma.read_abr(files, ear="L").ear == "left"


def test_each_listed_series_can_be_read(write):
    assert ma.list_abr(write(plain())) == [
        {"freq": None, "ear": None, "channel": None, "stimulus_rate": None, "subject": 1}
    ]
    header = ["Time (ms)", "30 dB", "50 dB contra", "8 kHz 70 dB"]
    file = write([header, *plain()[1:]])
    choices = ma.list_abr(file, unit="uV")
    assert [(choice["freq"], choice["channel"]) for choice in choices] == [
        ("click", ""),
        ("click", "contra"),
        (8000, ""),
    ]
    for choice, level, (labels, series) in zip(
        choices, LEVELS, read_all_series(file, unit="uV"), strict=True
    ):
        assert labels == choice
        assert_right(series, [level])
        assert_right(ma.read_abr(file, unit="uV", **choice), [level])


def test_attenuations_and_the_offset_of_tdt(write):
    file = write(tdt(level="Atten-A(dB)"))
    with pytest.warns(RuntimeWarning, match="max_level"):
        assert list(ma.read_abr(file)) == [-70, -50, -30]
    assert_right(ma.read_abr(file, max_level=100))
    assert ma.read_abr(write(tdt(offset="1.5")))[30].times[0] == pytest.approx(0.0015)


@pytest.mark.parametrize(
    ("time", "column"),
    [
        ("time_ms", "{}dB_uV"),
        ("ms", "Click{}dBSPL (uV)"),
        ("ms", "L{}dB uV"),
        ("t [msec]", "L{} [micro V]"),
        ("ms", "4 kHz {} dB SPL (uV)"),
    ],
)
def test_names_of_columns(write, time, column):
    assert_right(ma.read_abr(write(plain(time, column))))


@pytest.mark.parametrize(
    "marks", [("L", "R"), ("ipsi", "contra"), ("mean", "SD"), ("8k", "16k"), ("Ch1", "Ch2")]
)
def test_columns_of_different_series_are_not_averaged(write, marks):
    body = [row[:3] for row in plain()[1:]]
    for header in (
        [["Time (ms)", *(f"80 dB {mark}" for mark in marks)]],
        [["", *marks], ["Time (ms)", "80", "80"]],
    ):
        with pytest.raises(ValueError, match="several series"):
            ma.read_abr(write(header + body), unit="uV")
    for names in (["80 dB rep1", "80 dB rep2"], ["80", "80.1"], ["Click-80dB (n=512)", "dB80"]):
        assert (
            len(ma.read_abr(write([["Time (ms)", *names], *body]), unit="uV").replicates[80]) == 2
        )


def test_units_are_never_guessed(write):
    for rows, message in (
        (plain(column="{}"), "line 1: the amplitudes' unit is not stated"),
        (plain(time="Time"), "line 1: the time's unit is not stated"),
        (plain(column="{} dB (counts)"), "'counts' is unknown"),
        (plain(column="{} dB (0.1 uV)"), "'0.1 uv' is unknown"),
        ([["Rejection: 25 mV"], *plain(column="{}")], "unit is not stated"),
        (plain(column="{} dB atten (uV)"), "names no one level"),
        (plain(time="Time (min)"), "'min' is unknown"),
        (plain()[:5] + plain()[6:], "line 6: the times do not rise in even steps"),
        ([*plain(), ["0.96", "1,234", "1", "1"]], "line 26: .* thousands mark"),
        (b"PK\x03\x04\0", "not a text file"),
    ):
        with pytest.raises(ValueError, match=message):
            ma.read_abr(write(rows))
    assert_right(ma.read_abr(write(plain("Time", "{}")), unit="µV", time_unit="ms"))
    with pytest.raises(ValueError, match="against unit="):
        ma.read_abr(write(plain()), unit="mV")


@pytest.mark.parametrize(
    "name", ["5.6kHz{}dB", "{}dB5600Hz", "tone5.6kHz-{}dB", "5.6k{}", "5.6k Hz{}d B"]
)
def test_names_that_are_run_together(write, name):
    series = ma.read_abr(write(plain(column=name)), unit="uV")
    assert_right(series)
    assert series.freq == 5600
    assert ma.list_abr(write(plain(column=name)), unit="uV")[0]["channel"] in (None, "tone")


def test_a_dash_is_a_minus_where_other_names_have_none(write):
    rows = [["ms", "8kHz10dB", "8kHz0dB", "8kHz-10dB"], *plain()[1:]]
    assert list(ma.read_abr(write(rows), unit="uV")) == [-10, 0, 10]


@pytest.mark.parametrize("filler", ["", "NaN", "#N/A"])
@pytest.mark.parametrize("kept", [(30, 50), (30, 70), (50,)])
def test_empty_columns_are_skipped(write, filler, kept):
    header, *body = plain()
    for row in body:
        row[1:] = [cell if at in kept else filler for at, cell in zip(LEVELS, row[1:], strict=True)]
    with pytest.warns(RuntimeWarning, match=f"empty columns.*'{min({*LEVELS} - {*kept})} dB"):
        assert_right(ma.read_abr(write([header, *body])), kept)


def test_eaton_peabody_counts_and_runs_without_sound(write):
    first, second, *_ = epl()
    second[1] = "SW FREQ: clicks"
    body = [[row[2], row[1], row[0], row[0]] for row in epl()[5:]]
    rows = [first, second, [":Avgs: 64;128;256;32"], [":LEVELS:70;-Inf;30;-Inf;"], [":DATA"], *body]
    series = ma.read_abr(write(rows))
    assert_right(series, (30, 70))
    assert (series.freq, series[30].nave, series[70].nave) == (None, 256, 64)
    assert [evoked.nave for evoked in series.silent] == [128, 32]
    assert_allclose(series.silent[0].data[0], 1e-6 * MICROVOLTS[1])
    rows[2] = [":Avgs: 64;128"]
    with pytest.warns(RuntimeWarning, match="line 3: :Avgs:"):
        assert ma.read_abr(write(rows))[70].nave == 512


@pytest.mark.parametrize(
    ("n_rows", "jump", "last"),
    [(424, 0, 211), (425, 0, 211), (426, 0, 212), (600, 1, 299), (600, 0, None), (212, 0, None)],
)
def test_the_second_half_of_eaton_peabody_records_is_kept_out(write, rng, n_rows, jump, last):
    data = 0.03 * rng.normal(size=(n_rows, 3))
    data[n_rows // 2 :] += jump
    series = ma.read_abr(write(epl()[:5] + [[f"{x:.5f}" for x in row] for row in data]))
    assert series.window == (last and (None, pytest.approx(last / 25000)))


def test_a_series_from_before_the_cursors_is_unpickled(write):
    series = ma.read_abr(write(plain()))
    del vars(series)["cursors"], vars(series)["silent"]
    series = pickle.loads(pickle.dumps(series))
    assert (series.cursors[30], series.silent) == ({}, ())


def test_real_files(real_data, write):
    series = ma.read_abr(real_data("abr-epl") / "ABR-52-3")
    assert (len(series), series.freq, series.ear, series[10].nave) == (12, 16000, "right", 512)
    assert series[80].data[0, 0] == pytest.approx(-0.087655e-6)
    assert series.window[1] == pytest.approx(0.00849)
    files = sorted(real_data("abr-human").glob("P6/*"))
    with pytest.warns(RuntimeWarning, match="4 replicates at 55"):
        series = ma.read_abr(files)
    assert (len(series.replicates[55]), series[55].nave) == (10, 11500)
    assert_allclose(series[55].times, series[60].times)
    with pytest.raises(ValueError, match="cut off after 879 points"):
        ma.read_abr(write(b"".join(files[0].read_bytes().splitlines(True)[:900])))
