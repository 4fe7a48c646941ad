"""Noise cancelling when the references hold the response too (Parsa 1996, ch. 3.5 and 4).

``spectra`` transforms the sweeps, and ``steering`` fits the crosstalk; for DDAP, ``propagation``
finds delays instead. Then either ``blocking`` takes the response out of the references before
cancelling (MVDR, GSC, DDAP), or ``two_stage`` cancels first and puts the response back (the
CRANCs). Last, ``distortion_check`` measures how much of the response was lost.
"""
