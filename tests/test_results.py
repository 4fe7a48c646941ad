"""Figures, tables and reprs show the numbers that they stand for."""

import dataclasses
import sys

import mne
import pytest
from numpy.testing import assert_allclose
from scenes import reference_noise

import mne_adaptive as ma


@pytest.fixture
def epochs():
    return reference_noise(20, 300).epochs()


def test_filters_are_drawn_as_lines_or_bars(epochs):
    anc = ma.ANC("ref", n_taps=5).fit(epochs)
    assert_allclose(anc.plot().axes[0].lines[1].get_xydata().T, [range(-2, 3), anc.filters_[0, 0]])
    bars = anc.set_params(n_taps=1).fit(epochs).plot().axes[0].patches
    assert_allclose([bar.get_height() for bar in bars], anc.filters_.ravel())


def test_the_noise_figure_shows_before_and_after(epochs):
    anc = ma.ANC("ref").fit(epochs)
    (axis,) = anc.plot_noise(epochs, "b", window=(0, None)).axes
    assert axis.get_ylabel() == "b (µV)"
    for line, inst in zip(axis.lines, (epochs, anc.transform(epochs)), strict=False):
        assert_allclose(line.get_ydata(), 1e6 * inst.average().data[1, 100:])
    assert len(anc.plot_noise(epochs).axes) == 3


def test_details_of_an_average(epochs):
    _, details = ma.weighted_average(epochs, return_details=True)
    assert "20 sweeps" in repr(details)
    assert_allclose(details.plot().axes[1].lines[0].get_ydata(), 20 * details.weights[:, 0])
    assert_allclose(details.to_data_frame()["residual_noise"], details.residual_noise)


def test_a_detection(epochs, monkeypatch):
    found = ma.detect_response(epochs)
    assert f"p = {found.p_value:.3g} by hotelling" in repr(found)
    assert found.plot().axes[1].lines[0].get_xdata()[0] == found.observed
    assert found.to_data_frame()["p_value"].min() == found.p_value
    with pytest.raises(dataclasses.FrozenInstanceError):
        found.p_value = 0.0
    monkeypatch.setitem(sys.modules, "pandas", None)
    with pytest.raises(ImportError, match=r"mne-adaptive\[pandas\]"):
        found.to_data_frame()


@pytest.mark.parametrize(
    "make",
    [
        ma.detect_response,
        ma.measure_peaks,
        lambda x: ma.GCC(max_lag=0.002).fit(x),
        lambda x: ma.GCC(max_lag=0.002).fit_measure(x),
        lambda x: ma.RunningAverage().update(x),
        lambda x: ma.audit(lambda inst: inst.apply_function(lambda y: y / 2), x, n_resamples=20),
        lambda x: ma.split_polarities(x[:30], x[30:]),
    ],
)
def test_eeg_is_drawn_in_microvolts_and_other_channels_as_they_are(make):
    epochs = ma.simulation.simulate_epochs(60, snr=4.0, random_state=0).epochs.pick([0])
    info = mne.create_info(1, epochs.info["sfreq"], "hbo")
    other = mne.EpochsArray(epochs.get_data(), info, tmin=epochs.tmin)
    sizes = []
    for inst, unit in ((epochs, "(µV)"), (other, "(data units)")):
        (axis,) = [axis for axis in make(inst).plot().axes if unit in axis.get_ylabel()]
        sizes.append(max(map(abs, axis.get_ylim())))
    assert sizes[0] == pytest.approx(1e6 * sizes[1])


def test_waves_are_drawn_and_tabled_where_they_were_found():
    series = ma.simulation.simulate_series([20, 40, 80], random_state=0)
    tracks, curve = ma.track_waves(series), ma.latency_intensity(series)
    table = tracks.to_data_frame().set_index(["level", "wave"])
    assert table.loc[(40, "V"), "latency"] == tracks[40].latency["V"]
    stack, latencies = tracks.plot().axes
    assert stack.get_title() == "Threshold: 40 dB"
    assert_allclose(latencies.lines[4].get_ydata(), 1e3 * table.xs("V", level="wave")["latency"])
    assert_allclose(curve.plot().axes[0].lines[0].get_ydata().astype(float), 1e3 * curve.latency)
    assert ma.estimate_threshold(series).to_data_frame()["responds"].tolist() == [False, True, True]


def test_sweeps_are_drawn_in_the_order_of_their_delays():
    found = ma.simulation.simulate_series([80], random_state=0)[80].adaptive.latency(max_lag=5e-4)
    line = found.plot().axes[0].lines[0].get_xdata()
    assert_allclose(
        line - line[0], 1e3 * (sorted(found.delay[:, 0]) - found.delay.min()), atol=1e-9
    )
    assert_allclose(found.to_data_frame()["delay"], found.delay[:, 0])
