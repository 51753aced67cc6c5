"""From a name on the command line to a scheduler, built in or the user's own."""

import importlib
import inspect
import os
import sys
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, field_validator

from layercast_common.errors import SchedulerError
from layercast_sender.schedulers.api import Scheduler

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
}
NAMES = tuple(_BUILT_IN)
_SETTINGS = ("threshold", "selection", "fairness")


class SchedulerSpec(BaseModel):
    """A scheduler's name and settings. It is given the settings that its constructor names."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    name: str
    threshold: float = Field(default=0.95, ge=0, le=1)
    selection: Literal["greedy", "exact"] = "greedy"
    fairness: float | None = Field(default=None, ge=0, le=1)
    """None leaves it to the scheduler."""

    @field_validator("name")
    @classmethod
    def _known(cls, name: str) -> str:
        module, _, attribute = name.partition(":")
        if name in NAMES or all(part.isidentifier() for part in (*module.split("."), attribute)):
            return name
        raise ValueError(f"unknown scheduler {name!r}; use {', '.join(NAMES)} or package.module:Name")

    @property
    def settings(self) -> dict[str, Any]:
        """The settings that this scheduler takes, of those that have a value."""
        try:
            taken = inspect.signature(self._factory()).parameters
        except ValueError:
            return {}
        return {key: value for key in _SETTINGS if key in taken and (value := getattr(self, key)) is not None}

    @property
    def label(self) -> str:
        """The name and settings, for a table or a legend."""
        shown = [f"{key} {value}" for key, value in self.settings.items() if value != "greedy"]
        return ", ".join([self.name, *shown])

    def build(self) -> Scheduler:
        factory, settings = self._factory(), self.settings
        try:
            scheduler: Scheduler = factory(**settings)
        except Exception as error:
            raise SchedulerError(f"cannot create scheduler {self.name}: {_describe(error)}") from error
        if not callable(getattr(scheduler, "next_packet", None)):
            raise SchedulerError(f"{self.name} is not a scheduler; give it a next_packet(view) method")
        return scheduler

    def _factory(self) -> Any:
        if self.name in _BUILT_IN:
            module, _, attribute = _BUILT_IN[self.name].partition(":")
            return getattr(importlib.import_module(f"{__package__}.{module}"), attribute)
        return _load_plug_in(self.name)


def _load_plug_in(name: str) -> Any:
    module_name, _, attribute = name.partition(":")
    # Last, so that a file in the working directory cannot shadow an installed package.
    if os.getcwd() not in sys.path:
        sys.path.append(os.getcwd())
    try:
        module = importlib.import_module(module_name)
    except Exception as error:
        absent = isinstance(error, ModuleNotFoundError) and f"{module_name}.".startswith(f"{error.name}.")
        advice = "; put it in the working directory or install it" if absent else ""
        raise SchedulerError(f"cannot import scheduler {name}: {_describe(error)}{advice}") from error
    factory = getattr(module, attribute, None)
    if not callable(factory):
        raise SchedulerError(f"module {module_name} has no class {attribute}; check the name after the colon")
    return factory


def _describe(error: Exception) -> str:
    return " ".join(f"{type(error).__name__}: {error}".split())
