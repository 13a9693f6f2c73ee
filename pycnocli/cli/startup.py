"""Settings for a process that runs pycnocli and nothing else. The Python API never makes them.

On a small map, starting takes longer than solving.
"""

from __future__ import annotations

import atexit
import gc
import os
import sys
from types import ModuleType

# Imports make millions of objects and no garbage; the default of 700 has them searched many times.
YOUNG_OBJECTS = 200_000


def tune() -> None:
    """Call before numpy is imported."""
    # Our threads are our own. Those of BLAS would only spin, and oversubscribe `make -j`.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Nothing touches the network. This reaches each library's own copy of PROJ.
    os.environ["PROJ_NETWORK"] = "OFF"
    # pyFFTW imports its drop-in replacements for scipy and Dask, and so those too, which takes as
    # long as all else together. We use only its FFTW class.
    sys.modules.setdefault("pyfftw.interfaces", ModuleType("pyfftw.interfaces"))
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # spares the interpreter a last search on its way out
