"""Finding trouble that no annotation marks.

``search`` leads each channel through the rest. ``blocks`` reads it once, which settles most
channels. ``flats`` finds lost packets, padding, rails and dead electrodes, and ``transients``
finds pops, glitches and steps. ``explained`` spares the transients that a reference explains.
``steps`` measures each change of level, and ``hiding`` takes what was found out of a copy of
the data. A stream has only ``packets``.
"""
