"""The arguments of a scheduler's constructor: which it takes, and their values as people write them."""

import ast
import contextlib
import inspect
import math
from collections.abc import Mapping
from enum import Enum
from pathlib import PurePath
from typing import Any

from pydantic import PydanticUserError, TypeAdapter, ValidationError

from layercast_common.errors import SchedulerError, describe_invalid

_WORDS = {"true": True, "false": False, "none": None, "null": None, "inf": math.inf, "-inf": -math.inf}
_LONGEST_SHOWN = 40


class Text(str):
    """From the command line, where `3` may be a number or a word."""


class Parameters:
    def __init__(self, factory: Any) -> None:
        declared: Mapping[str, inspect.Parameter] = {}
        # An annotation may name what only a type checker imports.
        for evaluated in (False, True):
            with contextlib.suppress(Exception):
                declared = inspect.signature(factory, eval_str=evaluated).parameters
        self.named = {
            name: each
            for name, each in declared.items()
            if each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD)
        }
        self.takes_any = any(each.kind is each.VAR_KEYWORD for each in declared.values())

    def missing(self, given: Mapping[str, Any]) -> list[str]:
        return [name for name, each in self.named.items() if each.default is each.empty and name not in given]

    def arrange(self, given: Mapping[str, Any]) -> tuple[list[Any], dict[str, Any]]:
        """As positional and keyword arguments."""
        keywords = dict(given)
        leading = [each for each in self.named.values() if each.kind is each.POSITIONAL_ONLY]
        return [keywords.pop(each.name, each.default) for each in leading], keywords

    def convert(self, name: str, value: Any) -> Any:
        """To the type that the constructor declares."""
        parameter = self.named.get(name)
        kind = _declared_type(parameter, isinstance(value, Text))
        candidates = [value]
        if isinstance(value, Text):
            candidates = [str(value)] if kind is str else [read_value(value), str(value)]
        if parameter and candidates[0] is None and parameter.default is None:
            return None
        if kind is float and type(candidates[0]) is int:
            return candidates[0]
        problems = []
        for candidate in candidates:
            try:
                return TypeAdapter(kind).validate_python(candidate)
            except ValidationError as error:
                problems.append(describe_invalid(error.errors()[0]))
            except PydanticUserError:  # A type that only its owner knows how to check.
                return candidate
        raise SchedulerError(f"parameter {name}: {problems[0]}")


def _declared_type(parameter: inspect.Parameter | None, from_text: bool) -> Any:
    if parameter is None or isinstance(parameter.annotation, str):
        return Any
    if parameter.annotation is not parameter.empty:
        return parameter.annotation
    # Otherwise `no` would be true, and a mistyped number would fail far from here.
    by_default = {bool: bool, str: str, int: int | float, float: float}
    return by_default.get(type(parameter.default), Any) if from_text else Any


def read_value(text: str) -> Any:
    """A Python literal, a percentage, or else the text itself."""
    if text.lower() in _WORDS:
        return _WORDS[text.lower()]
    try:
        return float(text[:-1]) / 100 if text.endswith("%") else ast.literal_eval(text)
    except (ValueError, SyntaxError, TypeError, RecursionError, MemoryError):
        return str(text)


def plain(value: Any) -> Any:
    """As JSON can hold it."""
    if isinstance(value, Enum):
        return plain(value.value)
    if hasattr(value, "tolist") and not isinstance(value, type):
        return plain(value.tolist())
    if isinstance(value, list | tuple):
        return [plain(each) for each in value]
    if isinstance(value, Mapping):
        return {str(key): plain(each) for key, each in value.items()}
    if isinstance(value, PurePath) or (isinstance(value, float) and not math.isfinite(value)):
        return str(value)
    if value is None or isinstance(value, str | int | float):
        return value
    return getattr(value, "__name__", None) or repr(value)


def label_of(name: str, settings: Mapping[str, Any]) -> str:
    """For a table or a legend."""
    shown = [(key, str(plain(value))) for key, value in settings.items()]
    parts = [
        f"{key} {text if len(text) <= _LONGEST_SHOWN else text[:_LONGEST_SHOWN] + '...'}"
        for key, text in shown
        if (key, text) != ("selection", "greedy")
    ]
    return ", ".join([name, *parts])
