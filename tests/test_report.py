import csv
from html.parser import HTMLParser

import mne
import pytest
from abr_files import as_text, plain
from mice import write_mouse

import mne_adaptive as ma
from mne_adaptive._base.result import Result

NAME = "=<b id=x>$\\a$"


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.ids, self.texts = [], []
        self.feed(text)

    def handle_starttag(self, tag, attrs):
        self.ids.append((tag, dict(attrs).get("id")))

    def handle_data(self, data):
        self.texts.append(data.strip())


@pytest.fixture
def epochs():
    made = ma.simulation.simulate_epochs(30, snr=1.0, random_state=0).epochs
    return made.rename_channels({"primary": NAME})


def test_every_result_goes_into_a_report_with_its_names_as_text(epochs, tmp_path):
    series = ma.simulation.simulate_series([20, 60, 80], random_state=0)
    heart = ma.simulation.simulate_raw(10, ecg=30, random_state=0).raw
    (tmp_path / "abr.csv").write_text(as_text(plain()), encoding="utf-8")
    write_mouse(tmp_path / f"{NAME[1:9]}.csv")
    evoked = series[80].average()
    strong = ma.simulation.simulate_epochs(100, snr=4.0, random_state=0).epochs
    strong.rename_channels({"primary": NAME})
    results = [
        ma.audit(ma.ANC("ref"), epochs, n_resamples=5),
        ma.detect_response(epochs),
        ma.weighted_average(epochs, return_details=True)[1],
        epochs.adaptive.latency(),
        ma.estimate_delay(epochs[0], epochs[1]),
        ma.estimate_threshold(series),
        ma.track_waves(series),
        ma.latency_intensity(series),
        ma.find_waves(evoked, norms={NAME: 0.0056}),
        *ma.SyntacticClassifier().explain([evoked]),
        ma.find_heartbeats(heart),
        ma.read_abr(tmp_path / "abr.csv"),
        ma.measure_abr(tmp_path / f"{NAME[1:9]}.csv", norms="mouse"),
        ma.run_study(len, {NAME: [1]}),
        ma.theory.predict_from_data(epochs, "ref"),
        ma.theory.predict_cranc(evoked.data[0], 20_000, 1.0, 0.1, 0.1, crosstalk=0.5),
        ma.RunningAverage().update(epochs),
        ma.measure_peaks(epochs),
        ma.Monitor().fit(strong).update(strong),
        ma.split_polarities(epochs, polarity="alternating"),
        ma.algorithms.NLMS().run(*epochs.get_data()[0], 4),
    ]
    assert set(Result.__subclasses__()) <= set(map(type, results))
    report = mne.Report()
    for result in results:
        ma.add_to_report(report, result, title=NAME)
    report.save(tmp_path / "report.html", open_browser=False)
    page = Page((tmp_path / "report.html").read_text(encoding="utf-8"))
    assert [tag for tag, _ in page.ids].count("figure") == len(results) + 1  # the cohort's stack
    assert ("b", "x") not in page.ids
    assert page.texts.count(NAME) > 30


def test_an_exported_name_is_no_formula(epochs, tmp_path):
    found = ma.detect_response(epochs)
    found.to_csv(tmp_path / "a.csv")
    with (tmp_path / "a.csv").open(encoding="utf-8-sig") as file:
        (row,) = csv.DictReader(file)
    assert (row["channel"], float(row["p_value"])) == (f"'{NAME}", found.p_value)
    with pytest.raises(FileExistsError):
        found.to_csv(tmp_path / "a.csv")
