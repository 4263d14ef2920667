"""The `trustd` command. A command's module loads only when it runs, which keeps the daemon small."""

from importlib import import_module

import click

from trustd.version import VERSION

# The help is written here, or printing it would load every command.
_EVERYDAY = {
    "run": "Run the daemon",
    "stop": "Stop it",
    "service": "Have systemd run it, now and at each boot",
    "status": "Say whether you are protected",
    "invite": "Invite a friend",
    "join": "Take up a friend's invitation",
    "friends": "List your friends, and who is online",
    "bridge": "Connect fail2ban, nftables or a torrent client",
    "lists": "Subscribe to published lists",
    "blocklist": "List what is banned, by whom and why",
    "ask": "Ask whether an address, file or service can be trusted",
    "observe": "Report how a dealing went",
}
_BY_TASK = {
    "Overrule": "allow block rules forget pardon",
    "Look closer": "ui doctor events peers id rank rings probation",
    "Your circle": "tnl invitations members expel key cluster",
    "Administer": "config token backup restore import export completion",
    "Research": "demo testnet replay audit experiment",
}
_FOLDER_OF = dict.fromkeys(_EVERYDAY, "everyday") | {
    name: task.lower().replace(" ", "_") for task, names in _BY_TASK.items() for name in names.split()
}
# Every other command has a module of its own name.
_SHARED_MODULES = {"allow": "rules", "block": "rules", "import": "import_export", "export": "import_export"}


def _not_on_windows(name: str) -> click.Command:
    @click.command(name, context_settings={"ignore_unknown_options": True, "allow_extra_args": True})
    def refuse() -> None:
        """Does not run on Windows."""
        raise click.ClickException(f"`trustd {name}` does not run on Windows: use WSL")

    return refuse


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_FOLDER_OF)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _FOLDER_OF:
            return None
        module = _SHARED_MODULES.get(cmd_name, cmd_name)
        try:
            members = vars(import_module(f"trustd.cli.{_FOLDER_OF[cmd_name]}.{module}")).values()
        except ModuleNotFoundError as error:
            if error.name not in ("fcntl", "pwd"):
                raise
            return _not_on_windows(cmd_name)
        return next(each for each in members if isinstance(each, click.Command) and each.name == cmd_name)

    def resolve_command(
        self, ctx: click.Context, args: list[str]
    ) -> tuple[str | None, click.Command | None, list[str]]:
        # click suggests only from the commands that are loaded, and here none is.
        name = args[0]
        if name not in _FOLDER_OF and not ctx.resilient_parsing:
            from difflib import get_close_matches

            if name in ("unblock", "unban", "unallow"):  # The nearest name would do the opposite.
                ctx.fail(
                    f"No such command {name!r}. `rules remove` lifts your rule, `forget` takes back "
                    "your report, and `allow` overrules others."
                )
            for meant in get_close_matches(name, _FOLDER_OF, n=1):
                ctx.fail(f"No such command {name!r}. Did you mean {meant!r}?")
        return super().resolve_command(ctx, args)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(_EVERYDAY.items())
        with formatter.section("More commands, each with its own --help"):
            formatter.write_dl([(task, names.replace(" ", ", ")) for task, names in _BY_TASK.items()])

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        """The usage line names the two that there are."""
        self.format_commands(ctx, formatter)


@click.group(
    "trustd",
    cls=_LazyGroup,
    options_metavar="[--version] [-h | --help]",
    context_settings={"help_option_names": ["-h", "--help"]},
)
@click.version_option(VERSION)
def main() -> None:
    """Refuse the peers that your friends have caught, and see who said so and why."""
