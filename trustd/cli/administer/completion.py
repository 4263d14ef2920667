"""`trustd completion` prints the script that lets a shell complete commands."""

import click
from click.shell_completion import BashComplete, FishComplete, ZshComplete

_SHELLS = {shell.name: shell for shell in (BashComplete, ZshComplete, FishComplete)}


@click.command()
@click.argument("shell", type=click.Choice(list(_SHELLS)))
@click.pass_context
def completion(context: click.Context, shell: str) -> None:
    """Print the script that completes trustd's commands in SHELL.

    \b
    ~/.bashrc:                   eval "$(trustd completion bash)"
    ~/.zshrc, after compinit:    eval "$(trustd completion zsh)"
    ~/.config/fish/config.fish:  trustd completion fish | source
    """
    click.echo(_SHELLS[shell](context.find_root().command, {}, "trustd", "_TRUSTD_COMPLETE").source())
