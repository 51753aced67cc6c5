"""Finds and reads a scenario file, and blames each mistake on its line."""

from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from pydantic import BaseModel, ValidationError
from pydantic_core import ErrorDetails

from layercast.lab.experiment import SHIPPED, shipped_names
from layercast.lab.experiment.scenario import Contender, Group, LinkSettings, Mistake, Scenario, TimelineEntry
from layercast.lab.experiment.toml import Location, line_of, parse_toml
from layercast_common.errors import LayercastError, describe_invalid
from layercast_common.text import nearest, read_text
from layercast_sender.schedulers.registry import warn_of_unused

MAX_SCENARIO_BYTES = 1 << 20

_TABLES: dict[str | int, type[BaseModel]] = {
    "link": LinkSettings,
    "schedulers": Contender,
    "receivers": Group,
    "timeline": TimelineEntry,
}


@dataclass(frozen=True, slots=True)
class ScenarioFile:
    path: Path
    text: str
    scenario: Scenario
    call: str | None = None
    """The call that replaced its schedulers, which no command can repeat."""

    def blame(self, location: Location, problem: str) -> LayercastError:
        return _blame(self.path, self.text, location, problem)


def load_scenario(name: str, schedulers: Sequence[Contender] | None = None) -> ScenarioFile:
    """`name` is a path, or the name of a scenario that comes with Layercast. `schedulers` replace its own."""
    path = _find(name)
    text = read_text(path, "scenario", MAX_SCENARIO_BYTES)
    try:
        data = parse_toml(text)
    except LayercastError as error:
        raise LayercastError(f"{path}: {error}") from None
    if schedulers is not None:
        data["schedulers"] = list(schedulers)
    try:
        scenario = Scenario.model_validate(data, context={"folder": path.parent.absolute()})
    except ValidationError as error:
        # A misspelt key also makes the right one missing, and the spelling is the cause.
        first = min(error.errors(), key=lambda details: details["type"] != "extra_forbidden")
        raise _blame(path, text, *_explain(first)) from _cause(first)
    for contender in scenario.schedulers:
        warn_of_unused(contender.settings, [contender.spec()])
    return ScenarioFile(path, text, scenario)


def _cause(details: ErrorDetails) -> BaseException | None:
    """A plug-in's own error, for its traceback."""
    mistake = details.get("ctx", {}).get("error")
    return mistake.__cause__ if isinstance(mistake, Mistake) else None


def _find(name: str) -> Path:
    path = Path(name)
    if not path.is_file() and name in shipped_names():
        return SHIPPED / f"{name}.toml"
    if not path.exists() and path.stem == name:
        raise LayercastError(f"there is no scenario {name!r}; {nearest(name, shipped_names())}")
    return path


def _explain(details: ErrorDetails) -> tuple[Location, str]:
    location = details["loc"]
    cause = details.get("ctx", {}).get("error")
    if isinstance(cause, Mistake):
        return (*location, *cause.location), str(cause)
    if details["type"] == "extra_forbidden":
        return location, f"unknown key; {_right_key(location)}"
    if details["type"] == "model_type":
        header = "[link]" if location[0] == "link" else f"[[{location[0]}]]"
        return location, f"expected a table, not {details['input']!r:.60}; start one with {header}"
    return location, describe_invalid(details)


def _keys(model: type[BaseModel]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def _right_key(location: Location) -> str:
    key = str(location[-1])
    if len(location) > 1 and key in _keys(Scenario) and key not in _TABLES:
        return "move it above the first [table]"
    if key in _keys(LinkSettings):
        return "move it under [link]"
    return nearest(key, _keys(_TABLES[location[0]] if len(location) > 1 else Scenario))


def _blame(path: Path, text: str, location: Location, problem: str) -> LayercastError:
    line = line_of(text, location)
    key = "".join(f"[{part + 1}]" if isinstance(part, int) else f".{part}" for part in location).lstrip(".")
    return LayercastError(": ".join(filter(None, [str(path), f"line {line}" if line else "", key, problem])))
