"""Fitting, running and scoring a canceller with references (Parsa 1996, ch. 3).

Estimators enter through ``models``. ``framing`` turns signals into regressors, ``held_out`` cuts
those into blocks, ``selection`` cross-validates taps and memory on them, and ``fitting`` gives a
``Canceller`` with its ``offsets``. ``scoring`` tells whether that helps on given data, which
``cancelling`` then cleans whole, or ``streaming`` by chunks. ``subsampling``, ``outliers``
and ``screening`` decide beforehand what is learnt from; the last takes out the ``drift``, which
``trends`` estimates. ``line_enhancer`` uses all this on a channel's own past.

Apart from that path, ``textbook`` runs a rule on bare arrays, and ``spectra`` serves ``theory``.
"""
