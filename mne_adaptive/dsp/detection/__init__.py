"""Weighted averages, and tests for a response.

``dead_sweeps`` says which sweeps to leave out, ``averaging`` weighs the rest by their noise (or
``running``, as they arrive), and ``one_sided`` rates the bias that blinks and heartbeats give such
weights. One of three tests follows: ``statistics`` flips the
signs of a finished set of sweeps, ``sequential`` takes them as they arrive, and ``agreement``
serves where only a few averages were kept. *Cosines* are the coefficients of a record's DCT.

For a level series, ``levels`` tests each average against the louder ones, and ``threshold`` says
where the response begins.

To monitor a response, ``peaks`` measures the baseline, ``template`` makes matched filters of it,
and ``change`` tests what they give.
"""
