"""Denoising one channel that has no reference (Das et al. 2010).

``two_stage`` cuts the channel into blocks. Each passes through ``spectral_subtraction``, which also
estimates the noise, and then through ``emd``, which thresholds its intrinsic mode functions.
"""
