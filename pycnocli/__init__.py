"""Contiguous cartograms and smooth, mass-preserving densities from polygons with counts.

    result = pycnocli.run(states, "population")
    districts = pycnocli.aggregate(tracts, districts, "population")

The names in `__all__` are the whole API; every module is private. See docs/reference/api.md.
"""

# Not even `typing` is imported: the command can catch Ctrl-C only once this file has run.
TYPE_CHECKING = False
if TYPE_CHECKING:
    from pycnocli.api import Result, aggregate, run
    from pycnocli.errors import InputError, PromiseError, PycnocliError, PycnocliWarning, UsageError

__version__ = "0.1.0"
__all__ = [
    "InputError",
    "PromiseError",
    "PycnocliError",
    "PycnocliWarning",
    "Result",
    "UsageError",
    "aggregate",
    "run",
]


def __getattr__(name: str) -> object:
    """Import the numerical libraries at first use, so that the command line's help does not wait for them."""
    if name in __all__:
        from pycnocli import errors

        if hasattr(errors, name):
            return getattr(errors, name)
        from pycnocli import api

        return getattr(api, name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
