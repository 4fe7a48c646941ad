"""Adaptive noise cancellation, averaging and detection of evoked potentials.

Importing the package adds the ``adaptive`` attribute to MNE's Raw, Epochs and Evoked.
"""

import lazy_loader as _lazy_loader

from . import _attach
from ._saving import version1 as _version1

__version__ = "0.1.0"

# As in MNE, the names in __init__.pyi are imported when they are first used.
__getattr__, __dir__, __all__ = _lazy_loader.attach_stub(__name__, __file__)

_attach.register()
_version1.register_old_modules()
