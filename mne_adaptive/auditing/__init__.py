"""What a cleaning does to a response and to noise, on the user's own recording.

``audit`` runs the cleaner through ``_setup``, with and without the response that ``_probe`` makes,
and on surrogates. ``result`` turns the outputs into figures and intervals.
"""
