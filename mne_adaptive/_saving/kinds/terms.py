"""The sizes and types in which the tables of kinds are written."""

from functools import partial
from numbers import Integral, Real

import numpy as np

from ..fields import (
    Array,
    Instance,
    Number,
    Part,
)

CHANNELS, REFS = "n_channels", "n_refs"
FLAG, ANYTHING = Instance(bool, np.bool_), Instance(object)
NAME = Instance(str, Integral)  # the channels of an array are numbered
REAL, FINITE, SHARE = Instance(Real), Number(), Number(0, 1)
POSITIVE, NOT_NEGATIVE = Number(np.finfo(float).tiny), Number(0)
MEMORY = Number(np.finfo(float).tiny, np.inf)
floats = partial(Array, np.float64)
finite = partial(Array, np.float64, within=FINITE)
ints = partial(Array, np.signedinteger)
flags = partial(Array, np.bool_)
RULE = Part("fixed", "lms", "affine_projection", "steepest_descent", "rls", "lattice")
