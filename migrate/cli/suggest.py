"""The next command, written out with the user's own files and options so that it can be pasted."""

import shlex
from collections.abc import Iterator, Sequence
from pathlib import Path

import click
from click.core import ParameterSource

# These say what to do this once. Every other option describes the export, the target or the choices.
_ONCE = frozenset({"dry_run", "yes", "limit", "create", "report", "html", "as_json", "as_of"})


def command(name: str, *extra: str, without: Sequence[str] = ()) -> str:
    """`migrate NAME`, with those of the running command's typed options that it takes too."""
    context = click.get_current_context()
    suggested: click.Command | None = context.find_root().command
    for word in name.split():
        assert isinstance(suggested, click.Group)
        suggested = suggested.get_command(context, word)
    assert suggested is not None
    shared = {param.name for param in suggested.params} - _ONCE.union(without)
    words = _files(context.params.get("files", ()))
    for param in context.command.params:
        if isinstance(param, click.Option) and param.name in shared:
            words += map(shlex.quote, _as_typed(context, param))
    return " ".join(["migrate", name, *words, *extra])


def _as_typed(context: click.Context, option: click.Option) -> Iterator[str]:
    assert option.name
    if context.get_parameter_source(option.name) != ParameterSource.COMMANDLINE:
        return
    value = context.params[option.name]
    if option.is_flag:
        yield option.opts[0]
        return
    if isinstance(value, dict):
        value = tuple(f"{field}={text}" for field, text in value.items())
    for each in value if isinstance(value, tuple) else (value,):
        yield from (option.opts[0], f"{each:g}" if isinstance(each, float) else str(each))


def _files(paths: Sequence[str]) -> list[str]:
    """The shell has expanded `exports/*.csv`; this folds it up again where it names just these files."""
    if len(paths) > 1:
        first = Path(paths[0])
        pattern = str(first.parent / f"*{first.suffix}")
        plain = str(first.parent / f"x{first.suffix}")
        if shlex.quote(plain) == plain and set(first.parent.glob(f"[!.]*{first.suffix}")) == set(map(Path, paths)):
            return [pattern]
    return [shlex.quote(path) for path in paths]
