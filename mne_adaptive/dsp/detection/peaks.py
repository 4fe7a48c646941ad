"""The first peak and the range of an average."""

import numpy as np

from ..common.peaks import parabola_peak

N_RESAMPLES = 200  # a standard error is then known to 5%
_LEAST_HEIGHT = 0.4  # of the largest peak; what is smaller counts as a ripple


def first_peak(wave: np.ndarray, signs: tuple[int, ...]) -> tuple[float, int]:
    """Give the first large peak's place in samples and its sign; NaN and 0 if there is none.

    Height counts from the median. A slope that runs into the window's edge is no peak.
    """
    from scipy import signal  # slow to import

    wave, sizes = wave - np.median(wave), np.zeros(wave.size)
    for sign in signs:
        places, about = signal.find_peaks(sign * wave, height=0, prominence=0)
        sizes[places] = np.minimum(about["peak_heights"], about["prominences"])
    if not sizes.any():
        return np.nan, 0
    place = int(np.argmax(sizes >= _LEAST_HEIGHT * sizes.max()))
    sign = int(np.sign(wave[place]))
    return place + float(parabola_peak(*(sign * wave[place - 1 : place + 2]))), sign


def measure(average: np.ndarray, resamples: np.ndarray, signs: tuple[int, ...]) -> np.ndarray:
    """Give the first peak's place, its error, the peak-to-peak size, its error and the peak's sign.

    The errors are the spread over ``resamples``, (n_resamples, n_times), and NaN without any.
    """
    place, sign = first_peak(average, signs)
    places = np.array([first_peak(wave, signs)[0] for wave in resamples])
    spreads = [
        values.std(ddof=1) if values.size > 1 else np.nan
        for values in (places[np.isfinite(places)], np.ptp(resamples, axis=1))
    ]
    return np.array([place, spreads[0] if sign else np.nan, np.ptp(average), spreads[1], sign])


def bootstrap(
    sweeps: np.ndarray, weights: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Give the weighted average, and those of sweeps drawn with replacement."""
    count = len(sweeps)
    drawn = weights * rng.multinomial(count, np.full(count, 1 / count), N_RESAMPLES * (count > 1))
    return weights @ sweeps / weights.sum(), drawn @ sweeps / drawn.sum(axis=1, keepdims=True)


def with_noise(average: np.ndarray, noise: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Add to an average new noise that has the spectrum of a stretch of its own noise."""
    size = max(noise.size, average.size)
    spectrum = np.fft.rfft(noise - noise.mean(), size) * np.sqrt(size / noise.size)
    phases = np.exp(2j * np.pi * rng.random((N_RESAMPLES, spectrum.size)))
    return np.asarray(average + np.fft.irfft(spectrum * phases, size)[:, : average.size])
