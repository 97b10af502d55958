"""`migrate completion`: print the shell completion script."""

import click
from click.shell_completion import get_completion_class


@click.command("completion")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def command(context: click.Context, shell: str) -> None:
    """Print the script that completes commands and options in your shell.

    \b
    Examples:
      eval "$(migrate completion bash)"
      migrate completion fish | source
    """
    root = context.find_root()
    name = root.info_name or "migrate"
    completion = get_completion_class(shell)
    assert completion is not None
    click.echo(completion(root.command, {}, name, f"_{name.upper().replace('-', '_')}_COMPLETE").source())
