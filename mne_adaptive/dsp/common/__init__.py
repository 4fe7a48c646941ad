"""What several families use.

``jit`` compiles kernels, ``simd`` gives them vectors and ``threads`` spreads them over channels.
Data arrive as ``signals``, in which ``sweeps`` and ``segments`` mark the parts to learn from.
``event_model`` and ``sinusoids`` fit waveforms to them, and ``shrinkage`` denoises such fits.
``fir``, ``smoothing``, ``cepstrum`` and ``peaks`` work on plain arrays.
"""
