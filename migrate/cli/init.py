"""`migrate init`: write a starting mapping for an unknown file."""

import shlex
from pathlib import Path

import click

from migrate.model.errors import InputError
from migrate.sources import files_named
from migrate.sources.init.mapping_template import draft_mapping
from migrate.sources.overwriting import check_replaceable


@click.command("init")
@click.argument("file")
@click.option(
    "--output",
    "-o",
    type=click.Path(dir_okay=False, path_type=Path),
    help="Where to write the mapping.  [default: FILE's name with .toml, in this folder]",
)
@click.option("--force", is_flag=True, help="Replace the mapping if it exists.")
@click.option("--encoding", help="The file's encoding, such as cp1250.")
def command(file: str, output: Path | None, force: bool, encoding: str | None) -> None:
    """Write a starting mapping for an unknown file.

    Columns are guessed from their names and values, and every guess is marked CHECK. A column that is not
    understood but may change a bill holds its rows until you map or ignore it.

    \b
    Example:
      migrate init members.csv
    """
    draft = draft_mapping(file, encoding)
    output = output or Path("mapping.toml" if file == "-" else f"{Path(draft.file.removesuffix('.gz')).stem}.toml")
    if output.resolve() in (Path(path).resolve() for path in files_named([file])):
        raise InputError(f"The mapping would replace the export itself, {output}. Give another --output.")
    check_replaceable(output)
    try:
        with output.open("w" if force else "x", encoding="utf-8") as stream:
            stream.write(draft.text)
    except FileExistsError:
        raise InputError(f"{output} exists already. Give another --output, or --force to replace it.") from None
    except OSError as error:
        raise InputError(f"{output} cannot be written: {error.strerror}. Give another --output.") from None

    click.echo(f"Wrote {output}." + (" Check these lines in it:\n" if draft.doubts else ""))
    for doubt in draft.doubts:
        click.echo("  " + doubt.replace("  # CHECK: ", "\n      "))
    arguments = ["migrate", "run", file, "--mapping", str(output), *(["--encoding", encoding] if encoding else [])]
    click.echo(f"\nNext: {shlex.join(arguments)} --dry-run")
