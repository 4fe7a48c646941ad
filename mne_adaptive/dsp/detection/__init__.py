"""Weighted averages, and tests for a response.

``averaging`` weighs sweeps by their noise. One of three tests follows: ``statistics`` flips the
signs of a finished set of sweeps, ``sequential`` takes them as they arrive, and ``agreement``
serves where only a few averages were kept. *Cosines* are the coefficients of a record's DCT.
"""
