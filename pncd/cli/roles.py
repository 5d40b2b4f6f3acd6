"""The click commands of the three roles, made from the definition of the settings."""

from typing import Any

import click
from click.core import ParameterSource
from click.shell_completion import CompletionItem

from pncd.cli.flags import flags_of, spell
from pncd.cli.invitation import with_room_defaults
from pncd.cli.params import Parsed
from pncd.protocol.status import Role
from pncd.service import kinds
from pncd.service.rules import Conflict, build
from pncd.service.settings import Setting, Settings, settings_of, shown_default


def role_command(role: Role, description: str) -> click.Command:
    def run(**_values: object) -> None:
        settings = settings_from(role, click.get_current_context())
        from pncd.cli.node import launch

        launch(settings)

    parameters = [_parameter(name, setting) for name, setting in settings_of(role).items()]
    epilog = "ADDR is host, host:port or [IPv6]:port; the default port is 7077."
    return click.Command(role, callback=run, params=parameters, help=description, epilog=epilog)


def settings_from(role: Role, context: click.Context) -> Settings:
    given = (name for name in context.params if context.get_parameter_source(name) is ParameterSource.COMMANDLINE)
    try:
        return build(role, with_room_defaults(role, {name: context.params[name] for name in given}), spell)
    except Conflict as error:
        context.fail(str(error))


def _parameter(name: str, setting: Setting) -> click.Parameter:
    kind = setting.kind

    def complete(_context: click.Context, _parameter: click.Parameter, begun: str) -> list[CompletionItem]:
        if kind.path:
            return [CompletionItem(begun, type="dir" if kind.path == "directory" else "file")]
        return [CompletionItem(word) for word in kind.words if word.startswith(begun)]

    if kind is kinds.SWITCH:
        return click.Option(flags_of(name), is_flag=True, help=setting.help)
    common: dict[str, Any] = {"type": Parsed(name, kind.parse), "shell_complete": complete}
    if name == "paths":
        return click.Argument([name], nargs=-1, metavar="PATH...", **common)
    text = f"{setting.help}  [default: {default}]" if (default := shown_default(name)) else setting.help
    return click.Option(flags_of(name), multiple=setting.many, metavar=kind.metavar, help=text, **common)
