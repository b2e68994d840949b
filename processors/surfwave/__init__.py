"""Surface-wave science: arrays in, frozen dataclasses out.

The names in `__init__.pyi` are the library's whole public interface. Each loads its module on first use, since the
daemon imports this package and must start without SciPy and numba.

Units are SI, and stand in the names. Shapes stand in brackets, such as [geophone, sample]. The examples assume
`import numpy as np` and `from surfwave import *`.
"""

import lazy_loader

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
