"""The `slotwheel` command. Each subcommand loads only when it is used, to start quickly."""

from importlib import import_module

import click

from slotwheel.model.errors import InputError, SlotwheelError

COMMANDS = (
    "demo", "plan", "verify", "emulate", "pinwheel", "import", "export", "report", "lab",
    "serve", "submit", "release", "status", "history", "reload",
)  # fmt: skip


class Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in COMMANDS:
            return None
        module = "import_" if cmd_name == "import" else cmd_name
        command: click.Command = import_module(f"slotwheel.cli.{module}").command
        return command

    def invoke(self, ctx: click.Context) -> object:
        try:
            return super().invoke(ctx)
        except SlotwheelError as error:
            click.echo(f"error: {error}", err=True)
            ctx.exit(2 if isinstance(error, InputError) else 1)


@click.group(cls=Commands)
@click.version_option(package_name="slotwheel")
def main() -> None:
    """Admit SLAs with hard deadlines on a wireless backhaul tree, and schedule its slots."""
