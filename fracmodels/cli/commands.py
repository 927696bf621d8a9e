"""The list of commands. Each one's module is imported only when it is asked for."""

import importlib

import click

from fracmodels import __version__

_MODULES = {
    "example": "solving",
    "solve": "solving",
    "verify": "proving",
    "check": "checking",
    "check-certificate": "proving",
    "audit": "auditing",
    "sparing": "plans",
    "sweep": "studies",
    "stress": "studies",
    "paper": "studies",
    "bench": "benchmarking",
    "export": "benchmarking",
}


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_MODULES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _MODULES:
            return None
        module = importlib.import_module(f"fracmodels.cli.{_MODULES[cmd_name]}")
        command: click.Command = getattr(module, cmd_name.replace("-", "_"))
        return command


@click.group(
    cls=_Commands, context_settings={"help_option_names": ["-h", "--help"], "show_default": True}
)
@click.version_option(__version__, message="fracmodels %(version)s")
def commands() -> None:
    """Find the best radiotherapy fractionation under uncertain alpha/beta ratios, and prove it.

    For research, not for treating patients. PROBLEM is a TOML or JSON file, or the name of a
    bundled example. Exit status: 0 fine; 1 a check failed or no schedule exists; 2 bad input;
    3 inconclusive.

    \b
    Example:
      fracmodels verify head-and-neck
    """
