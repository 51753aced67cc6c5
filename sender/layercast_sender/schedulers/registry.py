"""From a name, a class or an object, with its settings, to a scheduler."""

import difflib
import importlib
import logging
import re
from collections.abc import Iterable, Mapping, Sequence
from operator import not_
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import Field, ValidationError, field_serializer, field_validator

from layercast_common.errors import SchedulerError
from layercast_common.frozen import Frozen
from layercast_sender.schedulers import plug_ins
from layercast_sender.schedulers.api import Scheduler
from layercast_sender.schedulers.own_code import describe_fault
from layercast_sender.schedulers.parameters import Parameters, Text, label_of, plain, read_value

# Imported on demand, so that a scheduler without numpy does not wait for it.
_BUILT_IN = {
    "adaptive": "adaptive:Adaptive",
    "utility-idnc": "idnc.utility:UtilityIdnc",
    "ew-idnc": "idnc.windows:EwIdnc",
    "now-idnc": "idnc.windows:NowIdnc",
    "ew-rlnc": "rlnc:EwRlnc",
    "max-clique": "idnc.baselines:MaxClique",
    "ipe": "idnc.baselines:Ipe",
    "arq": "baselines:Arq",
    "block-fec": "baselines:BlockFec",
    "optimal": "idnc.optimal:Optimal",
}
NAMES = tuple(name for name in _BUILT_IN if name != "optimal")
"""Those that can serve a stream. `optimal` solves only tiny cases."""
COMMON_SETTINGS = ("threshold", "selection", "fairness")


class SchedulerSpec(Frozen):
    """A scheduler's name and settings. It is given the settings that its constructor names."""

    name: str
    threshold: float = Field(default=0.95, ge=0, le=1)
    selection: Literal["greedy", "exact"] = "greedy"
    fairness: float | None = Field(default=None, ge=0, le=1)
    """None leaves it to the scheduler."""
    params: dict[str, Any] = Field(default={}, exclude_if=not_)
    """The other arguments of a plug-in's constructor."""
    source: Any = Field(default=None, exclude=True, repr=False)
    """The object or class, if the running program holds it. Otherwise `name` says where it is."""
    folder: Path | None = Field(default=None, exclude=True, repr=False)
    revision: str | None = Field(default=None, exclude=True, repr=False)
    """Of a plug-in's files. With one, an edit during a run changes nothing."""

    @classmethod
    def of(
        cls, scheduler: object, given: Mapping[str, Any] | None = None, folder: Path | None = None
    ) -> Self:
        """`scheduler` is a name, a class or an object. It gets what it takes of `given`."""
        if isinstance(scheduler, str):
            return cls(name=scheduler, folder=folder).pinned().given(given or {})
        if not (callable(scheduler) or hasattr(scheduler, "next_packet")):
            raise _not_a_scheduler(f"{scheduler!r:.60}")
        return cls(name=_name_of(scheduler), source=scheduler).given(given or {})

    def pinned(self) -> Self:
        """With a plug-in as it is now."""
        if self.name in _BUILT_IN or self.source is not None or self.revision is not None:
            return self
        factory, loaded = plug_ins.load(self.name, self.folder)
        source = factory if loaded.in_memory else None
        folder = (self.folder or Path()).absolute()
        return self.model_copy(update={"source": source, "folder": folder, "revision": loaded.revision})

    def given(self, values: Mapping[str, Any]) -> Self:
        """With these settings. The common ones are always kept, for a scheduler that may replace it."""
        fields, params, parameters = dict(self), dict(self.params), self.parameters
        for key, value in values.items():
            if key in COMMON_SETTINGS:
                common = read_value(value) if isinstance(value, Text) else value
                # A plug-in's own threshold may be any number.
                if self.name in _BUILT_IN or key not in parameters.named or _fits(key, common):
                    fields[key] = common
                    continue
            if self.takes(key):
                params[key] = parameters.convert(key, value)
        return type(self)(**fields | {"params": params})

    @field_validator("name")
    @classmethod
    def _known(cls, name: str) -> str:
        target, _, attribute = name.rpartition(":")
        is_target = target.endswith(".py") or all(part.isidentifier() for part in target.split("."))
        if name in _BUILT_IN or (is_target and attribute.isidentifier()):
            return name
        if name.endswith(".py"):
            raise ValueError(f"name the class in that file too, as in {name}:Name")
        raise ValueError(
            f"unknown scheduler {name!r}; use {', '.join(_BUILT_IN)}, file.py:Name or package.module:Name"
        )

    @field_serializer("params")
    def _plain_params(self, params: dict[str, Any]) -> Any:
        return plain(params)

    def __hash__(self) -> int:
        return hash((self.name, self.threshold, self.selection, self.fairness))

    @property
    def is_object(self) -> bool:
        """It is built already, and takes no settings."""
        return hasattr(self.source, "next_packet") and not isinstance(self.source, type)

    @property
    def parameters(self) -> Parameters:
        return Parameters(self._factory())

    def takes(self, key: str) -> bool:
        parameters = self.parameters
        return key in parameters.named or (parameters.takes_any and key not in COMMON_SETTINGS)

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that this scheduler takes, of those that have a value."""
        named = self.parameters.named
        common = {key: getattr(self, key) for key in COMMON_SETTINGS if key in named}
        own = {} if self.name in _BUILT_IN else self.params
        return {key: value for key, value in common.items() if value is not None} | own

    @property
    def facts(self) -> dict[str, Any]:
        """The same as results store them: the common ones, and `params`."""
        return self.model_dump(include={"params", *self.settings.keys() - self.params.keys()})

    @property
    def label(self) -> str:
        """The name and settings, for a table or a legend."""
        return label_of(self.name, self.settings)

    @property
    def summary(self) -> str:
        """What it does, for someone who has not read the manual: the first paragraph of its docstring."""
        source = self._factory() if self.source is None else self.source
        paragraph = str(getattr(source, "func", source).__doc__ or "").strip().partition("\n\n")[0]
        if re.fullmatch(r"\w+\(.*\)", paragraph):  # Python's own, for a dataclass.
            paragraph = ""
        return " ".join(paragraph.split())[:400] or "A plug-in, without a docstring to describe it."

    def build(self) -> Scheduler:
        factory, settings, parameters = self._factory(), self.settings, self.parameters
        if missing := parameters.missing(settings):
            raise SchedulerError(
                f"scheduler {self.name} needs its parameter {missing[0]}; give it a value, or a default"
            )
        arguments, keywords = parameters.arrange(settings)
        try:
            scheduler: Scheduler = factory(*arguments, **keywords)
        except Exception as error:
            raise SchedulerError(f"cannot create scheduler {self.name}: {describe_fault(error)}") from error
        if not callable(getattr(scheduler, "next_packet", None)):
            raise _not_a_scheduler(self.name)
        return scheduler

    def _factory(self) -> Any:
        if self.source is not None:
            return (lambda: self.source) if self.is_object else self.source
        if self.name in _BUILT_IN:
            module, _, attribute = _BUILT_IN[self.name].partition(":")
            return getattr(importlib.import_module(f"{__package__}.{module}"), attribute)
        return plug_ins.load(self.name, self.folder, self.revision)[0]


def warn_of_unused(keys: Iterable[str], specs: Sequence[SchedulerSpec], others: Iterable[str] = ()) -> None:
    """`others` are further names that a mistyped one may have meant."""
    known = [*(key for spec in specs for key in spec.parameters.named), *others]
    for key in keys:
        if any(spec.takes(key) for spec in specs):
            continue
        advice = "".join(f"; did you mean {each}?" for each in difflib.get_close_matches(key, known, n=1))
        if not advice and any(spec.is_object for spec in specs):
            advice = "; an object is built already, so pass its class"
        names = ", ".join(dict.fromkeys(spec.name for spec in specs)) or "ceiling"
        logging.getLogger("layercast").warning(
            "%s is ignored, as it is no setting of %s%s", key, names, advice
        )


def _fits(key: str, value: Any) -> bool:
    try:
        SchedulerSpec.model_validate({"name": NAMES[0], key: value})
    except ValidationError:
        return False
    return True


def _name_of(source: object) -> str:
    source = getattr(source, "func", source)  # Of functools.partial.
    named: Any = source if hasattr(source, "__name__") else type(source)
    module = str(named.__module__)
    if not all(part.isidentifier() for part in module.split(".")):
        module = "__main__"
    return f"{module}:{re.sub(r'[<>]', '', named.__name__)}"


def _not_a_scheduler(name: str) -> SchedulerError:
    return SchedulerError(f"{name} is not a scheduler; give it a next_packet(view) method")
