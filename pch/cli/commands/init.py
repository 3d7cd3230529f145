"""`pch init`."""

import shlex
import tomllib
from pathlib import Path

import click

from pch.cli import options
from pch.platform import bundled
from pch.platform.errors import InputError


@click.command()
@click.argument("example", required=False)
@click.option(
    "-o", "--output", type=options.PATH, metavar="FILE", help="[default: run.toml, or EXAMPLE.toml]"
)
@click.option("--list", "listing", is_flag=True, help="List the bundled examples.")
def init(example: str | None, output: Path | None, listing: bool) -> None:
    """Write a commented run file to start from, or a bundled EXAMPLE."""
    examples = {path.stem: path for path in sorted(bundled.folder("runs").glob("*.toml"))}
    if listing:
        for name, path in examples.items():
            click.echo(f"{name:<18} {path.read_text('utf-8').splitlines()[0].lstrip('# ')}")
        return
    name = (example or "starter").removesuffix(".toml")
    if name not in examples:
        raise InputError(
            f"there is no example {name!r}. There are {', '.join(examples)}. "
            "To name the new file, use -o"
        )
    output = output or Path(f"{name}.toml" if example else "run.toml")
    copies = {output: examples[name]}
    if mesh := tomllib.loads(examples[name].read_text("utf-8"))["domain"].get("mesh"):
        copies[output.parent / mesh] = examples[name].parent / mesh
    try:
        for path, source in reversed(copies.items()):
            if path == output or not (path.is_file() and path.read_bytes() == source.read_bytes()):
                with path.open("xb") as file:
                    file.write(source.read_bytes())
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}. Name another with -o") from None
    click.echo(f"Wrote {output}. Next: pch run {shlex.quote(str(output))}")
