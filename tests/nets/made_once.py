"""pandapower needs up to a second to make or parse even a tiny net: most of a command's test."""

import copy
import functools

import pandapower as pp

_CACHED = {
    name: functools.cache(getattr(pp, name))
    for name in ("from_json_string", "create_empty_network")
}


def reuse_nets(monkeypatch):
    """Let pandapower hand out copies of the nets that it has made before."""
    for name, cached in _CACHED.items():
        monkeypatch.setattr(pp, name, lambda *a, cached=cached, **k: copy.deepcopy(cached(*a, **k)))
