"""Settings for a process that runs pycnocli and nothing else. The Python API never makes them.

On a small map, starting takes longer than solving.
"""

from __future__ import annotations

import atexit
import gc
import os
import sys
from importlib.machinery import ModuleSpec

# Imports make millions of objects and no garbage; the default of 700 has them searched many times.
YOUNG_OBJECTS = 200_000
# pyFFTW imports its drop-in replacements for scipy and Dask, and so those too; we use only its FFTW
# class. scipy imports every part of numpy, down to the Fortran wrapper.
UNUSED = ("pyfftw.interfaces", "numpy.f2py")
# pyogrio imports these to see if they are there, which triples its time. We use only its numpy interface.
PROBED = ("geopandas", "pandas", "pyarrow")


class _Shortcuts:
    """A finder that spares libraries the slow imports which they make and we never need."""

    def find_spec(self, name: str, *_: object) -> ModuleSpec | None:
        pyogrio = sys.modules.get("pyogrio")
        if name in PROBED and pyogrio and not hasattr(pyogrio, "__version__"):  # which it sets last
            raise ModuleNotFoundError(name)
        return ModuleSpec(name, None, is_package=True) if name in UNUSED else None


def tune() -> None:
    """Call before numpy is imported."""
    # Our threads are our own. Those of BLAS would only spin, and oversubscribe `make -j`.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Nothing touches the network. This reaches each library's own copy of PROJ.
    os.environ["PROJ_NETWORK"] = "OFF"
    sys.meta_path.insert(0, _Shortcuts())
    gc.set_threshold(YOUNG_OBJECTS)
    atexit.register(gc.freeze)  # spares the interpreter a last search on its way out
