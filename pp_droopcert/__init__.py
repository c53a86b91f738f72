"""Proved voltages and loadings, and the least safe Q(U) control, for pandapower and SimBench."""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING

from pp_droopcert._version import __version__ as __version__

if _TYPE_CHECKING:
    from pp_droopcert._api import *  # noqa: F403
else:
    # pandapower takes seconds to import, and `droopcert --help` must not wait for it.
    def __getattr__(name: str) -> object:
        if name in ("control", "errors"):
            return _import_module(f"pp_droopcert.{name}")
        if name == "__all__" or not name.startswith("_"):
            api = _import_module("pp_droopcert._api")
            if name == "__all__" or name in api.__all__:
                return getattr(api, name)
        raise AttributeError(f"module 'pp_droopcert' has no attribute {name!r}")

    def __dir__() -> list[str]:
        return [*_import_module("pp_droopcert._api").__all__, "__version__"]
