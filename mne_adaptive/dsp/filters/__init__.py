"""Update rules and their kernels: LMS, NLMS, affine projection, RLS and the lattices.

``regressors`` lays the references out as delay lines, and ``moments`` solves least squares on
them. From that solution a rule of ``rules`` starts a tracker, which ``passes`` runs over the data.
The kernels (see ``state``) are ``gradient``, ``affine_projection``, ``lattice`` (started by
``reflections``) and ``shared_gain``, which applies ``gains`` in ``block_update`` or ``fused``.
``gain_sharing`` lets threads compute RLS's gains once.

A batch's ``weights`` are sample weights, and their sum is a ``mass``. A state's or a solution's
``weights`` are tap weights. ``size`` is the number of those, and ``width`` that padded for SIMD.
"""
