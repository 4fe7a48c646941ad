"""The waves of the auditory brainstem response (ABR), by two independent methods.

``waves`` finds an average's peaks, rates each way to label them, and picks the best path down a
level series. ``syntax`` band-passes one average, spells it in primitives, and parses five hills.
"""
