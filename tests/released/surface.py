"""Prints the commands, flags, settings and library of whichever pncd it imports, a fact to a line."""

import inspect

import click
import msgspec

import pncd
from pncd.cli import COMMANDS
from pncd.cli.group import group
from pncd.service.settings import Settings


def describe_call(name, function):
    for position, parameter in enumerate(inspect.signature(function).parameters.values()):
        if parameter.kind <= parameter.POSITIONAL_OR_KEYWORD:
            print(name, "position", position, parameter.name)
        if parameter.kind != parameter.POSITIONAL_ONLY:
            print(name, "keyword", parameter.name)
        if parameter.default is not parameter.empty:
            print(name, "optional", parameter.name)


for name in COMMANDS:
    print("command", name)
    for parameter in group.get_command(click.Context(group), name).params:
        if isinstance(parameter, click.Option):
            for flag in (*parameter.opts, *parameter.secondary_opts):
                print("flag", name, flag, "alone" if parameter.is_flag else "with a value")

for field in msgspec.structs.fields(Settings):
    print("setting", field.name)

for name in pncd.__all__:
    public = getattr(pncd, name)
    print("name", name)
    if inspect.isclass(public):
        for base in public.__mro__:
            if base.__name__ in pncd.__all__ or base.__module__ == "builtins":
                print("name", name, "is a", base.__name__)
        for attribute, member in inspect.getmembers(public):
            if attribute == "__init__" or not attribute.startswith("_"):
                print("attribute", name, attribute)
                if inspect.isfunction(member):
                    describe_call(f"{name}.{attribute}", member)
