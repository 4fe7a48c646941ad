"""Finding and removing heartbeats (Parsa 1996, ch. 6).

``beat_search`` finds the beats in a lead. In long data ``qrs`` detects them and ``beat_classes``
sorts them by shape; in short sweeps ``fragments`` finds the piece that each holds. ``templates``
then learns each channel's mean beats, which ``beat_filter`` fits to every beat (ATS); or
``gating`` blanks or limits them. ``lead_off`` takes beats from another channel where the lead
shows none, ``clipping`` recognises a saturated amplifier, and ``beats`` holds the types
that all share. On live data, ``live_search`` finds the fitted shapes and ``streaming``
subtracts them.
"""
