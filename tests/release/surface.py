"""Prints, as JSON, what the `layercast` on the path offers: exported names, flags and kinds of notice.

Whatever may be added is a key of a dictionary. Whatever must stay as it is, is a value.
"""

import argparse
import ast
import enum
import inspect
import json
from importlib import import_module
from pathlib import Path

import layercast
from layercast import cli

PACKAGES = ("layercast", "layercast_common", "layercast_sender", "layercast_receiver")
NOTICE_KINDS = """
all-losing bitrate cannot-send corrupt-layer damaged-input expired full gop-too-large gop-too-long heard
joined kernel-drops later-version left link-too-slow missing-key no-sound no-video second-sender silence
slow-encoder slow-output slow-reader source-absent source-back source-fast source-lost stuck-output
unanswered unexpected-plain unfit-gop unicast-starved unplayable wrong-key
"""


def arguments(function):
    found, required = {}, []
    for position, each in enumerate(inspect.signature(function).parameters.values()):
        if each.name.startswith("_") or each.kind in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            continue
        about = found[each.name] = {}
        if each.kind != each.KEYWORD_ONLY:
            about["position"] = position
        if each.kind != each.POSITIONAL_ONLY:
            about["by_name"] = True
        if each.default is each.empty:
            required.append(each.name)
        else:
            about["default"] = repr(each.default)
    return {"arguments": found, "required": required}


def exported(thing):
    if not inspect.isclass(thing):
        return arguments(thing)
    if issubclass(thing, enum.Enum):
        return {"values": {each.name: each.value for each in thing}}
    if issubclass(thing, Exception):
        return {"bases": {base.__name__: True for base in thing.__mro__}}
    example = thing([2, 3], [0.1]) if thing is layercast.GopView else thing
    members = {name: getattr(example, name) for name in dir(example) if not name.startswith("_")}
    members = {name: arguments(each) if inspect.isroutine(each) else {} for name, each in members.items()}
    if thing is layercast.Scheduler:
        return {"members": members}
    return {"members": members, **arguments(thing)}


def flags(command):
    found, required, position = {}, [], 0
    for action in cli.command_parser(command)._actions:
        if isinstance(action, argparse._HelpAction):
            continue
        default = str(action.default) if isinstance(action.default, Path) else action.default
        about = {
            "default": default.replace("\\", "/") if isinstance(default, str) else repr(default),
            "values": action.nargs,
            "repeats": isinstance(action, argparse._AppendAction),
        }
        if action.choices is not None:
            about["choices"] = dict.fromkeys(map(str, action.choices), True)
        position += not action.option_strings
        names = action.option_strings or [f"argument {position}"]
        found |= dict.fromkeys(names, about)
        required += names[:1] * (action.required and action.nargs not in ("?", "*"))
    return {"flags": found, "required": required}


def notice_kinds():
    """Most take a broken network or source to bring about, so they are looked for among calls' arguments."""
    files = [file for name in PACKAGES for file in Path(import_module(name).__file__).parent.rglob("*.py")]
    passed = {
        each.value
        for file in files
        for call in ast.walk(ast.parse(file.read_bytes()))
        if isinstance(call, ast.Call)
        for argument in call.args
        for each in ([argument.body, argument.orelse] if isinstance(argument, ast.IfExp) else [argument])
        if isinstance(each, ast.Constant)
    }
    return [kind for kind in NOTICE_KINDS.split() if kind in passed]


def surface():
    return {
        "exports": {name: exported(getattr(layercast, name)) for name in layercast.__all__},
        "commands": {command: flags(command) for command in cli.COMMANDS},
        "notices": dict.fromkeys(notice_kinds(), True),
    }


if __name__ == "__main__":
    print(json.dumps(surface()))
