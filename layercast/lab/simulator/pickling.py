"""A scheduler as bytes: to send to a worker, and to tell whether a checkpoint has seen it.

The user's classes and functions go by value. A notebook's are in no file, and a file may have changed since
it was imported.
"""

import contextlib
import functools
import hashlib
import io
import os
import pickle
import sys
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType, ModuleType
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from layercast_common.errors import LayercastError
from layercast_sender.schedulers import SchedulerSpec
from layercast_sender.schedulers.own_code import is_layercast, is_library
from layercast_sender.schedulers.plug_ins import revision_of

_CACHED_FUNCTION = type(functools.cache(print))
_MADE_BY_PYTHON = {
    "__dict__",
    "__weakref__",
    "__slotnames__",
    "_abc_impl",
    "__firstlineno__",
    "__annotations__",
}


class CannotTravelError(LayercastError):
    """A scheduler holds what cannot be pickled, such as an open file."""


def pack(spec: SchedulerSpec) -> bytes:
    return pickle.dumps((spec.name, _dump(_Packer, spec, spec)))


def unpack(packed: bytes) -> SchedulerSpec:
    name, body = pickle.loads(packed)
    try:
        spec: SchedulerSpec = pickle.loads(body)
    except Exception as error:
        raise CannotTravelError(f"scheduler {name} cannot be rebuilt in a worker ({error!r:.120})") from error
    return spec


def fingerprint(spec: SchedulerSpec) -> str:
    """Changes with its code, its state, its settings, and any file that a setting names."""
    settings = sorted(spec.settings.items())
    files = [_file_digest(value) for _, value in settings if isinstance(value, str | Path)]
    parts = (spec.name, spec.revision, spec.source, settings, files)
    return hashlib.sha256(_dump(_Describer, spec, parts)).hexdigest()


def _file_digest(path: str | Path) -> bytes | None:
    if not os.path.isfile(path):
        return None
    with open(path, "rb") as file:
        return hashlib.file_digest(file, "sha256").digest()


def _dump(pickler: type["_Packer"], spec: SchedulerSpec, value: object) -> bytes:
    out = io.BytesIO()
    try:
        with _by_value() if spec.source is not None or spec.params else contextlib.nullcontext():
            pickler(out).dump(value)
    except Exception as error:
        raise CannotTravelError(f"scheduler {spec.name} cannot be copied ({error!s:.120})") from error
    return out.getvalue()


def _is_own(name: str) -> bool:
    """Whether a module of this name is Python source of the user's."""
    file = getattr(sys.modules.get(name), "__dict__", {}).get("__file__")
    return isinstance(file, str) and file.endswith(".py") and not (is_layercast(name) or is_library(file))


@contextlib.contextmanager
def _by_value() -> Iterator[None]:
    registered = cloudpickle.list_registry_pickle_by_value()
    with contextlib.ExitStack() as undo:
        for name, module in list(sys.modules.items()):
            if name not in registered and _is_own(name) and vars(module).get("__name__") == name:
                cloudpickle.register_pickle_by_value(module)
                undo.callback(cloudpickle.unregister_pickle_by_value, module)
        yield


class _Packer(cloudpickle.Pickler):  # type: ignore[misc]
    def reducer_override(self, value: Any) -> Any:
        if isinstance(value, _CACHED_FUNCTION) and _goes_by_value(value):
            return _cached, (value.__wrapped__, dict(value.cache_parameters()))
        return super().reducer_override(value)


def _cached(function: Any, parameters: dict[str, Any]) -> Any:
    return functools.lru_cache(**parameters)(function)


def _goes_by_value(value: Any) -> bool:
    return value.__module__ == "__main__" or "<locals>" in value.__qualname__ or _is_own(value.__module__)


class _Describer(_Packer):
    """Never loaded. It leaves out what differs between two runs of a notebook: cell names and class ids."""

    def reducer_override(self, value: Any) -> Any:
        state: object
        if isinstance(value, CodeType):
            names = (value.co_names, value.co_varnames, value.co_freevars)
            state = (value.co_code, value.co_consts, value.co_exceptiontable, names)
        elif isinstance(value, type) and _goes_by_value(value):
            members = {key: each for key, each in vars(value).items() if key not in _MADE_BY_PYTHON}
            state = (value.__qualname__, value.__bases__, members, _revision(value.__module__))
        elif isinstance(value, ModuleType) and _is_own(value.__name__):
            members = {key: each for key, each in vars(value).items() if not key.startswith("__")}
            state = (value.__name__, members)
        else:
            reduced = super().reducer_override(value)
            if not isinstance(value, FunctionType) or reduced is NotImplemented:
                return reduced
            state = (value.__code__, reduced[2])  # The rest names the script, which may be renamed.
        return tuple, (), state


def _revision(module: str) -> str | None:
    """Covers what a class imports only when it is called. A script's other lines are of no concern."""
    if module == "__main__" or not _is_own(module):
        return None
    return revision_of(module, Path(str(sys.modules[module].__file__)))
