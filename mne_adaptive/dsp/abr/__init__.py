"""The waves of the auditory brainstem response (ABR), by two independent methods.

``waves`` finds an average's peaks, ``labelling`` rates each way to name them, and ``tracking``
follows them down a level series. ``syntax`` band-passes one average, spells it in primitives, and
parses five hills.
"""
