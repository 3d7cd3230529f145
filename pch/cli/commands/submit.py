"""`pch submit`."""

import uuid
from pathlib import Path

import click

from pch.cli import options, slurm
from pch.running.jobs.admission import Admission, warn_of_noise, warn_of_unread
from pch.settings.runfile import read_study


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
    slurm.warn_of_paths(study, folder)
    if dry_run:
        warn_of_noise(study)
        click.echo(script)
        return
    with admission.undone_if_refused():
        # Now, or `pch status` would show the other computation while the job is queued.
        admission.admit(study, job_files=True)
        click.echo(slurm.submit(script, folder))
