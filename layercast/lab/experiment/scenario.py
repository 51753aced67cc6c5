"""The scenario file's model. docs/experiments.md describes each key."""

import difflib
import re
from collections.abc import Callable, Sequence
from typing import Annotated, Any, Literal, Self, get_args

from pydantic import AfterValidator, BeforeValidator, Field, PrivateAttr, ValidationInfo, model_validator

from layercast.lab.link import LinkModel
from layercast_common.errors import LayercastError, describe_error
from layercast_common.frozen import Frozen
from layercast_common.limits import MAX_LATENCY, MAX_RECEIVERS, MIN_DELAY
from layercast_common.loss import LossModel
from layercast_common.text import nearest
from layercast_common.units import parse_duration, parse_fraction, parse_range, parse_rate, parse_size
from layercast_receiver.config import ReceiverConfig
from layercast_sender.config import SenderConfig
from layercast_sender.control.encoder import SmallPicture
from layercast_sender.media.options import VideoOptions
from layercast_sender.schedulers import NAMES, SchedulerSpec
from layercast_sender.schedulers.parameters import Text, plain

VERSION = 1
MAX_DURATION = 24 * 3600.0
MAX_SCHEDULERS = 12

# 1,350 could be a thousand or one, so it stays as it is and is refused.
_DECIMAL_COMMA = re.compile(r"(?<![\d,])(?:(0),(\d+)|(\d+),(\d{1,2}))(?![\d,])")


class Mistake(ValueError):
    """A mistake that only shows across keys. `location` leads to the one to change."""

    def __init__(self, message: str, *location: str | int) -> None:
        super().__init__(message)
        self.location = location


def _written(parse: Callable[[str], object]) -> BeforeValidator:
    def convert(value: object) -> object:
        text = _DECIMAL_COMMA.sub(lambda match: ".".join(filter(None, match.groups())), str(value))
        try:
            return parse(text.replace("\xa0", " "))
        except LayercastError as error:
            raise ValueError(str(error)) from None

    return BeforeValidator(convert)


def listed(value: object) -> Sequence[Any]:
    """One value, or several in one string, stands for a list."""
    if isinstance(value, str):
        return [part.strip() for part in re.split("[,;]", value) if part.strip()]
    return value if isinstance(value, list | tuple) else [value]


def _one_of(*choices: str) -> BeforeValidator:
    def convert(value: object) -> str:
        if (word := str(value).strip().lower()) not in choices:
            raise ValueError(f"{value!r} is unknown; {nearest(word, choices)}")
        return word

    return BeforeValidator(convert)


def _switch(value: object) -> object:
    return ("on" if value else "off") if isinstance(value, bool) else value


def _valid_name(name: str) -> str:
    return ReceiverConfig(name=name).name


Fraction = Annotated[float, _written(parse_fraction)]
Seconds = Annotated[float, _written(parse_duration), Field(le=MAX_DURATION)]
Rate = Annotated[float, _written(parse_rate), Field(ge=1000)]
Number = Annotated[float, _written(str)]
Name = Annotated[str, BeforeValidator(str), AfterValidator(_valid_name)]


class LinkSettings(Frozen):
    rate: Rate | None = None
    slots: int | None = Field(default=None, gt=0, le=65535)
    latency: Seconds = Field(default=0.5, ge=0.02, le=MAX_LATENCY)
    feedback: Annotated[Literal["lockstep", "periodic"], _one_of("lockstep", "periodic")] = "periodic"
    bottleneck: Rate | None = None
    queue: Seconds = Field(default=LinkModel().queue, le=MAX_LATENCY)
    dtim: Seconds = Field(default=0.0, le=MAX_LATENCY)
    jitter: Seconds = Field(default=0.0, le=MAX_LATENCY)
    shared_loss: Fraction = 0.0
    shared_burst: Number = Field(default=1.0, ge=1, le=1e6)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if self.rate and self.slots:
            raise Mistake("give rate or slots, not both", "slots")
        if self.shared_burst > 1 and not self.shared_loss:
            raise Mistake("these are bursts of shared_loss; add that too", "shared_burst")
        try:
            self.model()
        except ValueError as error:
            raise Mistake(describe_error(error) or "", "shared_burst") from None
        return self

    def model(self) -> LinkModel:
        return LinkModel(
            **self.model_dump(include={"bottleneck", "queue", "dtim", "jitter"}),
            shared_loss=LossModel(rate=self.shared_loss, burst=self.shared_burst),
        )


class Contender(Frozen):
    """A scheduler to compare."""

    name: str
    label: Name | None = None
    threshold: Fraction | None = None
    fairness: Fraction | None = None
    selection: Annotated[str, _one_of("greedy", "exact")] | None = None
    params: dict[str, Any] = Field(default_factory=dict)
    """Its constructor's arguments. One that is not named like a key above may also stand beside them."""
    _spec: SchedulerSpec | None = PrivateAttr(default=None)

    @classmethod
    def of(cls, spec: SchedulerSpec, label: str | None) -> "Contender":
        """For a scheduler that comes from a program, not from the file."""
        contender = cls.model_construct(name=spec.name, label=label)
        contender._spec = spec
        return contender

    @model_validator(mode="before")
    @classmethod
    def _gather(cls, value: Any, info: ValidationInfo) -> Any:
        if not isinstance(value, dict):
            return {"name": value} if isinstance(value, str) else value
        loose, params = value.keys() - cls.model_fields.keys(), value.get("params", {})
        if not (loose and ":" in str(value.get("name", "")) and isinstance(params, dict)):
            return value
        spec = _loaded(str(value["name"]), {}, info)
        for key in sorted(loose):
            if key in params:
                raise Mistake("this is in params too; keep one", key)
            if not spec.takes(key) and (close := difflib.get_close_matches(key, spec.parameters.named)):
                raise Mistake(f"unknown key; did you mean {close[0]!r}?", key)
        taken = {key: each for key, each in value.items() if key in loose and spec.takes(key)}
        return {key: each for key, each in value.items() if key not in taken} | {"params": params | taken}

    @model_validator(mode="after")
    def _exists(self, info: ValidationInfo) -> Self:
        if self._spec is None:
            if ":" not in self.name and self.name not in NAMES and not self.name.endswith(".py"):
                raise Mistake(f"there is no scheduler {self.name!r:.60}; {nearest(self.name, NAMES)}", "name")
            self._spec = _loaded(self.name, self.settings, info)
        try:
            self._spec.build()
        except LayercastError as error:
            raise Mistake(str(error), "name") from error
        return self

    @property
    def settings(self) -> dict[str, Any]:
        """As the file gives them."""
        return self.model_dump(exclude={"name", "label", "params"}, exclude_none=True) | self.params

    def spec(self) -> SchedulerSpec:
        assert self._spec is not None
        return self._spec

    @property
    def title(self) -> str:
        return self.label or self._title_without("")

    def given(self, key: str, value: Any) -> "Contender":
        """With a setting that is varied, and so is no part of its title."""
        return Contender.of(
            self.spec().given(_as_typed({key: value})), self.label or self._title_without(key)
        )

    def _title_without(self, varied: str) -> str:
        taken = {
            key: value for key, value in self.settings.items() if key != varied and self.spec().takes(key)
        }
        return " ".join([self.name, *(f"{key}={plain(value)}" for key, value in taken.items())])


def _as_typed(settings: dict[str, Any]) -> dict[str, Any]:
    return {key: Text(value) if str(value).endswith("%") else value for key, value in settings.items()}


def _loaded(name: str, settings: dict[str, Any], info: ValidationInfo) -> SchedulerSpec:
    """The context's `folder` is the scenario's."""
    try:
        return SchedulerSpec.of(name, _as_typed(settings), (info.context or {}).get("folder"))
    except (LayercastError, ValueError) as error:
        raise Mistake(describe_error(error) or str(error), "name") from error


class Impairments(Frozen):
    """None leaves a condition as it is."""

    loss: Annotated[tuple[float, float], _written(parse_range)] | None = None
    """A range, spaced evenly over the receivers concerned."""
    burst: Number | None = Field(default=None, ge=1, le=1e6)
    trace: str | None = None
    report_loss: Fraction | None = None
    report_delay: Seconds | None = Field(default=None, le=MAX_LATENCY)

    @model_validator(mode="after")
    def _one_source_of_loss(self) -> Self:
        if self.trace is not None and (self.loss is not None or self.burst is not None):
            raise Mistake("a trace replaces loss and burst; keep one or the other", "trace")
        return self


class Group(Impairments):
    """One receiver, or `count` of them."""

    name: Name | None = None
    count: int = Field(default=1, ge=1, le=MAX_RECEIVERS)


class TimelineEntry(Impairments):
    at: Seconds
    until: Seconds | None = None
    receivers: Annotated[tuple[Name, ...], BeforeValidator(listed), Field(min_length=1)] | None = None
    outage: Seconds | None = Field(default=None, gt=0)
    action: Annotated[Literal["join", "leave"], _one_of("join", "leave")] | None = None
    bottleneck: Rate | None = None

    @model_validator(mode="after")
    def _makes_sense(self) -> Self:
        if not self.model_dump(exclude={"at", "until", "receivers"}, exclude_none=True):
            raise Mistake("this changes nothing; add loss, burst, trace, outage, action or report_loss")
        if self.bottleneck and self.receivers:
            raise Mistake("all receivers share it; give it a [[timeline]] without receivers", "bottleneck")
        if self.until is not None and self.until <= self.at:
            raise Mistake(f"{self.until:g} s is not after at = {self.at:g} s; give a later time", "until")
        return self


class Scenario(Frozen):
    version: int = VERSION
    title: Annotated[str, BeforeValidator(str)] | None = None
    description: str = ""
    video: str | None = None
    original: str | None = None
    copy_video: bool = Field(default=False, alias="copy")
    bitrate: Rate | None = None
    fps: Number | None = None
    size: Annotated[tuple[int, int], _written(parse_size)] | None = None
    delay: Seconds | None = Field(default=None, ge=MIN_DELAY, le=MAX_LATENCY)
    closed_gops: bool | None = None
    small_picture: Annotated[SmallPicture, _one_of(*get_args(SmallPicture)), BeforeValidator(_switch)] = (
        "auto"
    )
    duration: Seconds | None = Field(default=None, gt=0)
    seed: int = 1
    runs: int = Field(default=1, ge=1)
    vary: dict[str, Any] = Field(default_factory=dict)
    in_order: bool = False
    schedulers: Annotated[tuple[Contender, ...], BeforeValidator(listed)] = Field(
        min_length=1, max_length=MAX_SCHEDULERS
    )
    link: LinkSettings = LinkSettings()
    receivers: Annotated[tuple[Group, ...], BeforeValidator(listed)] = Field(min_length=1)
    timeline: Annotated[tuple[TimelineEntry, ...], BeforeValidator(listed)] = Field(
        default=(), max_length=5000
    )

    @model_validator(mode="before")
    @classmethod
    def _known_version(cls, value: Any) -> Any:
        if str(value.get("version", VERSION)) != str(VERSION):
            raise Mistake(f"this Layercast reads version {VERSION}; upgrade it", "version")
        return value

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        if sum(group.count for group in self.receivers) > MAX_RECEIVERS:
            raise Mistake(f"there are more than {MAX_RECEIVERS}; lower a count", "receivers")
        _refuse_twins([[contender.title] for contender in self.schedulers], "schedulers", "label")
        _refuse_twins(self.members(), "receivers", "name")
        try:
            self.encoding()
        except LayercastError as error:
            problem = str(error).replace("--", "")
            raise Mistake(problem, problem.split()[0]) from None
        if self.copy_video and self.small_picture == "on":
            raise Mistake("it needs an encoder; drop it or copy", "small_picture")
        narrowed = self.link.bottleneck or any(change.bottleneck for change in self.timeline)
        if "queue" in self.link.model_fields_set and not narrowed:
            raise Mistake('only a bottleneck has a queue; add one, such as "1M"', "link", "queue")
        if self.delay and "latency" in self.link.model_fields_set:
            raise Mistake("the latency follows from the delay; give one of them", "link", "latency")
        known = self.addressees()
        for position, change in enumerate(self.timeline):
            for name in change.receivers or ():
                if name not in known:
                    message = f"there is no receiver {name!r}; {nearest(name, known)}"
                    raise Mistake(message, "timeline", position, "receivers")
        return self

    @property
    def is_steered(self) -> bool:
        """Each run has an encoder that follows its sender, as under `send`. Otherwise all share one video."""
        return self.closed_gops is False or self.delay is not None

    def sender_config(self) -> SenderConfig:
        pace = self.link.model_dump(include={"rate", "slots", "latency", "feedback"})
        return SenderConfig(**pace, delay=self.delay)

    def encoding(self) -> VideoOptions:
        small = self.small_picture == "on"
        return VideoOptions(
            bitrate=self.bitrate,
            fps=self.fps,
            size=self.size,
            copy=self.copy_video,
            # The sample clip is layered already, and would be sent as it is.
            encode=not self.copy_video and (self.is_steered or (small and self.video is None)),
            small_picture=small,
            rate=self.link.rate,
            latency=self.delay or self.link.latency,
            delay=self.delay,
        )

    def virtual_only(self) -> list[tuple[str | int, ...]]:
        """Where it asks for what only the virtual network can do."""
        keys = [key for key in ("bottleneck", "dtim", "jitter", "shared_loss") if getattr(self.link, key)]
        changes = [position for position, change in enumerate(self.timeline) if change.bottleneck]
        return [*(("link", key) for key in keys), *(("timeline", each, "bottleneck") for each in changes)]

    def members(self) -> list[list[str]]:
        """The names of each group's receivers."""
        groups: list[list[str]] = []
        for group in self.receivers:
            first = 1 if group.name else 1 + sum(map(len, groups))
            names = [f"{group.name or 'receiver'}-{first + step}" for step in range(group.count)]
            groups.append([group.name] if group.name and group.count == 1 else names)
        return groups

    def addressees(self) -> dict[str, list[str]]:
        """Whom each name in the timeline stands for."""
        members = self.members()
        groups = {
            group.name: names for group, names in zip(self.receivers, members, strict=True) if group.name
        }
        return groups | {name: [name] for names in members for name in names}


TABLES: dict[str, type[Frozen]] = {
    "link": LinkSettings,
    "schedulers": Contender,
    "receivers": Group,
    "timeline": TimelineEntry,
}


def keys_of(model: type[Frozen]) -> list[str]:
    return [field.alias or name for name, field in model.model_fields.items()]


def _refuse_twins(entries: list[list[str]], table: str, key: str) -> None:
    seen: set[str] = set()
    for position, names in enumerate(entries):
        if twins := seen.intersection(names):
            raise Mistake(f"{min(twins)!r} appears twice; give one another {key}", table, position, key)
        seen.update(names)
