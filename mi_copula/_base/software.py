"""The versions on which results depend."""

import platform
from importlib import import_module

_LIBRARIES = {
    "NumPy": "numpy",
    "SciPy": "scipy",
    "pandas": "pandas",
    "xarray": "xarray",
    "Numba": "numba",
}


def software_versions() -> dict[str, str]:
    """Those of Python and of the main libraries, by name."""
    libraries = {name: import_module(module).__version__ for name, module in _LIBRARIES.items()}
    return {"Python": platform.python_version(), **libraries}
