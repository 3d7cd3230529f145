"""The commands that prepare work: init, doctor, compile and submit."""

import shlex
import tomllib
import uuid
from pathlib import Path

import click

from pch import bundled, parallel
from pch.cli import options
from pch.errors import InputError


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


@click.command()
def doctor() -> int:
    """Check that PETSc, MPI, the launcher and HDF5 fit together. Works under a launcher too."""
    from pch.cli.doctor import examine

    return 0 if examine() else 1


@click.command("compile")
@options.run_file
@options.changes
def precompile(file: Path, changes: tuple[str, ...]) -> None:
    """Compile the kernels that FILE needs on this type of processor, so that no job waits."""
    from pch.config.runfile import read_study
    from pch.jobs.precompiling import fill_cache

    note = fill_cache(parallel.on_root(parallel.world(), lambda: read_study(file, changes)))
    if parallel.speaks():
        click.echo(note)


@click.command()
@options.run_file
@options.output("results/ and FILE's name")
@options.changes
@options.replace
@click.option("-p", "--partition", help="SLURM's partition.")
@click.option("-A", "--account", help="SLURM's account.")
@click.option(
    "-t", "--time", "limit", default="1:00:00", show_default=True, help="Each job's limit."
)
@click.option(
    "-n",
    "--tasks",
    "--ntasks",
    type=click.IntRange(min=1),
    default=1,
    show_default=True,
    help="MPI ranks.",
)
@options.ranks_per_member
@click.option(
    "--launcher", help='Such as "srun --mpi=pmix".  [default: mpiexec, for several tasks]'
)
@click.option(
    "--max-requeues",
    type=click.IntRange(min=0),
    default=50,
    show_default=True,
    help="Give up after so many.",
)
@click.option("--dry-run", is_flag=True, help="Print the job script, and write and submit nothing.")
@click.argument("sbatch_options", metavar="[-- SBATCH OPTIONS]", nargs=-1)
def submit(
    file: Path,
    output: Path | None,
    changes: tuple[str, ...],
    replace: bool,
    partition: str | None,
    account: str | None,
    limit: str,
    tasks: int,
    ranks_per_member: int,
    launcher: str | None,
    max_requeues: int,
    dry_run: bool,
    sbatch_options: tuple[str, ...],
) -> None:
    """Submit a SLURM job that checkpoints before its limit and requeues itself until done."""
    from pch.cli import slurm
    from pch.config.runfile import read_study
    from pch.jobs.admission import Admission, warn_of_noise, warn_of_unread

    folder = (output or options.default_folder(file)).absolute()
    study, admission = read_study(file, changes), Admission(folder, replace=replace, run_file=file)
    # A study that replaces another starts as in a new folder.
    place = folder / uuid.uuid4().hex if admission.would_replace(study) else folder
    slurm.refuse_bad_job(study, place, tasks, ranks_per_member)
    arguments = [
        str(file.absolute()),
        "-o",
        str(folder),
        *(f"--set={change}" for change in changes),
    ]
    if ranks_per_member > 1:
        arguments.append(f"--ranks-per-member={ranks_per_member}")
    if replace:
        arguments.append("--replace")
    named = {"partition": partition, "account": account}
    extra = [*(f"--{name}={value}" for name, value in named.items() if value), *sbatch_options]
    script = slurm.script(file.stem, arguments, limit, tasks, launcher, max_requeues, extra)
    warn_of_unread(study)
    if dry_run:
        warn_of_noise(study)
        click.echo(script)
        return
    with admission.undone_if_refused():
        # Now, or `pch status` would show the other computation while the job is queued.
        admission.admit(study, job_files=True)
        click.echo(slurm.submit(script, folder))


COMMANDS = (init, doctor, precompile, submit)
