"""Loads a user's scheduler from `file.py:Name` or `package.module:Name`.

Python imports a module once, but a notebook or a cluster's worker outlives many edits. So each load has a
revision, the digest of the module and of the user's modules that it imports, and a new one is imported anew.
"""

import ast
import contextlib
import hashlib
import importlib
import importlib.util
import os
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from types import ModuleType
from typing import Any

from layercast_common.errors import SchedulerError
from layercast_sender.schedulers.own_code import describe_fault, is_layercast, is_library

_MODULES: dict[tuple[str, str], ModuleType] = {}
"""By the name before the colon, and revision."""
_CURRENT: dict[str, tuple[Path, str, bool]] = {}
"""For each such name: its file and revision when last loaded, and whether the program had imported it."""
_SEARCHED: list[str] = []
"""What has been added to `sys.path`."""


@dataclass(frozen=True, slots=True)
class PlugIn:
    factory: Any
    revision: str
    in_memory: bool
    """The running program made or imported it, so it may differ from any file."""


def load(name: str, folder: Path | None = None, revision: str | None = None) -> PlugIn:
    """`folder` is searched beside the working directory. A `revision` is that one, or an error."""
    target, _, attribute = name.rpartition(":")
    in_memory = False
    if revision is None or (target, revision) not in _MODULES:
        found, in_memory = _load_module(name, target, folder)
        if revision not in (None, found):
            raise SchedulerError(
                f"{target} is not what the run began with; run again, with the same files on every worker"
            )
        revision = found
    factory = getattr(_MODULES[target, revision], attribute, None)
    if not callable(factory):
        raise SchedulerError(f"module {target} has no class {attribute}; check the name after the colon")
    return PlugIn(factory, revision, in_memory)


def revision_of(module: str, file: Path) -> str:
    return _digest(_sources(module, file))


def _load_module(name: str, target: str, folder: Path | None) -> tuple[str, bool]:
    is_file = target.endswith(".py") and (not _is_module(target) or _file(target, folder).is_file())
    if is_file:
        file: Path | None = _file(target, folder)
        _search_in(_file(target, folder).parent, Path.cwd())
    else:
        _search_in(Path.cwd(), *filter(None, [folder]))
        file = None if target == "__main__" else _find(target)
    if file is None or is_layercast(target):
        with _blamed(name, target):
            _MODULES[target, ""] = importlib.import_module(target)
        return "", True
    if not file.is_file():
        raise SchedulerError(f"cannot import scheduler {name}: there is no file {file}")
    module = f"_plug_in_{file.stem.replace('.', '_')}" if is_file else target
    sources = _sources(module, file)
    revision = _digest(sources)
    if target not in _CURRENT and not is_file and _file_of(sys.modules.get(module)) == file:
        _MODULES[target, revision], _CURRENT[target] = sys.modules[module], (file, revision, True)
    elif _CURRENT.get(target, ())[:2] != (file, revision):
        _forget(sources)
        with _blamed(name, target):
            _MODULES[target, revision] = _run(module, file) if is_file else importlib.import_module(module)
        _CURRENT[target] = (file, revision, False)
    return revision, _CURRENT[target][2]


def _is_module(target: str) -> bool:
    """`tools.py` could also be the module `py` of a package."""
    return _find(target) is not None


def _file(target: str, folder: Path | None) -> Path:
    path = Path(target).expanduser()
    places = [base / path for base in filter(None, (folder, Path.cwd()))]
    return next(filter(Path.is_file, places), places[0])


def _file_of(module: ModuleType | None) -> Path | None:
    file = getattr(module, "__file__", None)
    return Path(file).absolute() if file else None


def _search_in(*folders: Path) -> None:
    """Last, so that no installed package is shadowed, but before the folders of earlier plug-ins."""
    others = [entry for entry in sys.path if entry not in _SEARCHED]
    wanted = dict.fromkeys([*map(str, folders), *(entry for entry in _SEARCHED if entry in sys.path)])
    _SEARCHED[:] = [entry for entry in wanted if entry not in others]
    sys.path[:] = others + _SEARCHED


def _find(module: str) -> Path | None:
    """The source that an import would run, without running any."""
    for entry in sys.path:
        stem = Path(entry, *module.split(".")).absolute()
        for file in (stem / "__init__.py", Path(f"{stem}.py")):
            if os.path.isfile(file):
                return file
    return None


def _sources(module: str, file: Path) -> dict[str, Path]:
    """With all that it imports of its own package and of the user's other modules, inside functions too."""
    found, waiting = {module: file}, [module]
    seen, package = {module}, module.partition(".")[0]
    while waiting:
        name = waiting.pop()
        for each in sorted(set(_imports(name, found[name])) - seen):
            seen.add(each)
            path = None if is_layercast(each) else _find(each)
            if path and (each.partition(".")[0] == package or not is_library(path)):
                found[each] = path
                waiting.append(each)
    return found


def _imports(module: str, file: Path) -> Iterator[str]:
    try:
        nodes = list(ast.walk(ast.parse(file.read_bytes())))
    except (OSError, SyntaxError, ValueError):
        return  # Importing it will say what is wrong.
    parts = module.split(".") + ([""] if file.name == "__init__.py" else [])
    names = [module]
    for node in nodes:
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            base = [*(parts[: -node.level] if node.level else ()), *filter(None, [node.module])]
            names += [".".join([*base, alias.name]) for alias in node.names]
    for name in names:
        while name:
            yield name
            name = name.rpartition(".")[0]


def _digest(sources: dict[str, Path]) -> str:
    """Of the texts alone, so that it is the same on every machine."""
    digest = hashlib.sha256()
    for name in sorted(sources):
        with contextlib.suppress(OSError):
            digest.update(hashlib.sha256(sources[name].read_bytes()).digest())
    return digest.hexdigest()


def _forget(sources: dict[str, Path]) -> None:
    for name, file in sources.items():
        sys.modules.pop(name, None)
        if not is_library(file):
            # Cached bytecode is trusted by size and whole seconds, which a quick edit may not change.
            with contextlib.suppress(OSError):
                os.unlink(importlib.util.cache_from_source(str(file)))
    importlib.invalidate_caches()


def _run(name: str, file: Path) -> ModuleType:
    sys.modules[name] = module = ModuleType(name)
    module.__file__ = str(file)
    exec(compile(file.read_bytes(), str(file), "exec"), vars(module))
    return module


@contextlib.contextmanager
def _blamed(name: str, target: str) -> Iterator[None]:
    try:
        yield
    except (Exception, SystemExit) as error:
        absent = isinstance(error, ModuleNotFoundError) and f"{target}.".startswith(f"{error.name}.")
        advice = "; put it in the working directory, install it, or give its path" if absent else ""
        raise SchedulerError(f"cannot import scheduler {name}: {describe_fault(error)}{advice}") from error
