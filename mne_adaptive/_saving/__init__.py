"""The saved format, which files and pickles share, and which does not follow the code's layout.

``kinds`` is the table of all that can be stored, in the terms of ``fields``. ``objects`` takes an
object apart by that table, rebuilds it and checks it. On the way to a file ``tree`` makes JSON and
arrays of the parts, and ``hdf5`` writes them; ``mixins`` gives estimators ``save`` and their
pickles. What version 1 wrote passes through ``version1`` first.
"""

FORMAT_VERSION = 2
