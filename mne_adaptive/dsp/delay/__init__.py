"""Delays by generalised cross-correlation (GCC; Agarwal 1991, ch. 2).

``pairwise`` takes two records, and ``woody`` many sweeps. Both estimate the spectra of signal and
noise, get a weight for each frequency from ``weightings``, and hand the weighted cross-spectrum to
``correlation``, which finds its peak. They then align the data, and repeat. ``flanks`` frees
the sweeps' delays from the pull of a window that cuts the wave.
"""
