"""Checking what a study's output folder holds: nothing, this study, or another computation."""

import contextlib
import dataclasses
import logging
import math
from collections.abc import Iterator, Sequence
from pathlib import Path

from pch.platform.errors import InputError
from pch.running.initial.reading import noise_warning, replay_warning
from pch.running.simulation.options import stepper_options
from pch.running.simulation.resume import (
    check_continues,
    is_untrusted_and_restepped,
    missed_snapshot,
)
from pch.running.simulation.start import check_start
from pch.settings import by_field, keys, limits
from pch.settings.schema import Settings
from pch.settings.study import Study
from pch.settings.values import Value
from pch.storage import files, manifest, replacing, shared
from pch.storage.archive import Archive
from pch.storage.continuing import STEPPING, OtherComputation, refuse

log = logging.getLogger("pch")


class Admission:
    """The check that a study may use an output folder, which with `replace` also makes room.

    One process does this work: under MPI, rank 0. `run_file` is never moved aside.
    """

    def __init__(self, folder: Path, *, replace: bool, run_file: Path | None = None) -> None:
        self.folder, self.replace, self.run_file = folder, replace, run_file
        self._move: replacing.Move | None = None

    def admit(self, study: Study, *, job_files: bool = False) -> Study:
        """Make room for the study or refuse it, and return it as it goes on in this folder.

        With `job_files`, the files of an earlier SLURM job are moved aside too.
        """
        folder = self.folder
        files.check_folder(folder)
        shared.refresh(folder)
        # The lock is looked at second, since a folder that is being emptied may seem to fit.
        if self.replace and (self._holds_another(study) or replacing.is_locked(folder)):
            _check_input(study.as_given())
            with replacing.locked(folder):
                if self._holds_another(study):  # another task of a job array may have been quicker
                    names = self._movable(study, job_files=job_files)
                    self._move = replacing.move_aside(folder, names)
        if not any((folder / name).exists() for name in replacing.RECORDS):
            warn_of_noise(study.as_given())
        study, numbers = self._match_folder(study)
        if (study.handed or any(map(study.base.get, study.files))) and manifest.is_sweep(folder):
            # study.json shows no change of the data, and would be rewritten before the refusal.
            self._check_output(study, numbers, every=False)
        _warn_of_kept(study, numbers)
        if not self.replace:
            self._warn_of_missed(study, numbers)
        return study

    def would_replace(self, study: Study) -> bool:
        """Tell whether `admit` would move output aside. It refuses alike, but changes nothing."""
        if not (self.replace and self._holds_another(study)):
            self._match_folder(study)
            return False
        _check_input(study.as_given())
        self._movable(study, job_files=True)
        return True

    @contextlib.contextmanager
    def undone_if_refused(self) -> Iterator[None]:
        """Move the earlier output back if an InputError is raised within this context.

        Some input proves bad only when PETSc or sbatch gets it, which is after the move.
        """
        try:
            yield
        except InputError:
            if self._move:
                self._move.undo()
            raise

    def _match_folder(self, study: Study) -> tuple[Study, list[int]]:
        """Match the study with the folder's members, and return it with their numbers.

        A member that keeps an earlier stepping gets that in `Study.kept`. A single run has no
        numbers.
        """
        if not study.keys:
            if manifest.is_sweep(self.folder):
                refuse(f"{self.folder} holds a sweep")
            return study, []
        merged = manifest.merged(study, self.folder)
        kept = {}
        for row, number in zip(study.rows, merged.active if merged.mixed else (), strict=False):
            own = manifest.own_stepping(self.folder, number)
            asked = merged.base
            if own and any(isinstance(asked.get(key), str) for key in own):  # a parameter's formula
                asked = keys.flatten(
                    keys.resolved(dataclasses.replace(study, kept={}).settings(row))
                )
            if differing := {
                key: value
                for key, value in own.items()
                if key not in merged.keys and value != asked.get(key)
            }:
                kept[repr(row)] = differing
        return dataclasses.replace(study, kept=kept), merged.active

    def _holds_another(self, study: Study) -> bool:
        """Tell whether the folder holds output that --replace would move aside."""
        try:
            self._check_output(*self._match_folder(study), afresh=True)
        except OtherComputation:
            return True
        return False

    def _check_output(
        self, study: Study, numbers: list[int], *, every: bool = True, afresh: bool = False
    ) -> None:
        """Refuse the output of another computation, in `every` member or the first that has any.

        With `afresh`, also refuse output that could go on but that --replace should compute again.
        """
        for row, archive in self._archives(study, numbers):
            try:
                if saved := archive.latest():
                    header, settings = saved.header, study.settings(row)
                    check_continues(saved, settings, archive.result)
                    if afresh and is_untrusted_and_restepped(header, settings):
                        refuse(f"{archive.result} rang")
                    # In a study with `defining` keys, other snapshot times make other members.
                    if afresh and not study.defining and missed_snapshot(archive, header, settings):
                        refuse(f"{archive.result} lacks snapshots")
                    if not every:
                        return
            except OtherComputation:
                raise
            except InputError:  # bad input or a damaged file, which the run will report
                continue

    def _archives(
        self, study: Study, numbers: list[int]
    ) -> Iterator[tuple[Sequence[Value], Archive]]:
        """Pair each member's row with its archive. A single run has one such pair."""
        members = (Archive.of_member(self.folder, number) for number in numbers)
        return zip(study.rows, members if numbers else [Archive.of_run(self.folder)], strict=True)

    def _warn_of_missed(self, study: Study, numbers: list[int]) -> None:
        """Warn if the first output in the folder lacks a snapshot that is now asked for."""
        with contextlib.suppress(InputError):  # the run reports it
            for row, archive in () if study.defining else self._archives(study, numbers):
                if saved := archive.latest():
                    check_continues(saved, settings := study.settings(row), archive.result)
                    if t := missed_snapshot(archive, saved.header, settings):
                        log.warning(
                            f"{self.folder} has no snapshot at t = {t:g}, since changed [output] "
                            "settings apply only to what is still to be computed. To run again "
                            "from the start, add --replace (replace=True in Python), which moves "
                            "the present output aside."
                        )
                    return

    def _movable(self, study: Study, *, job_files: bool) -> list[str]:
        """Return the names to move aside, minding the files that the new study needs."""
        given, needed = study.as_given(), [Path.cwd(), *filter(None, [self.run_file])]
        rows = given.rows if set(given.files) & set(given.keys) else given.rows[:1]
        for file in {given.flat(row).get(key) for row in rows for key in given.files}:
            if file:
                needed.append(Path(file, "result.h5") if Path(file).is_dir() else Path(file))
                needed += [Path(file, "checkpoints")] * Path(file).is_dir()
        return replacing.movable(self.folder, needed, job_files=job_files)


def _check_input(study: Study) -> None:
    """Refuse bad input now, so that no output is moved aside for a study that cannot run."""
    for settings in study.samples():
        stepper_options(settings)
        limits.check_size(settings, math.inf, math.inf)
    errors = []
    for settings in study.samples(3):  # input that is bad in one member only fails there
        try:
            check_start(settings)
            return
        except InputError as error:
            errors.append(error)
    raise errors[0]


def warn_of_noise(study: Study) -> None:
    """Give the first warning of noise among the members that differ in their data or their grid."""
    if not (study.handed or any(key.startswith("initial.") for key in study.files)):
        return
    columns = [
        k
        for k, key in enumerate(study.keys)
        if key.startswith(("initial.", "domain.", "parameters.")) and key != "initial.seed"
    ]
    rows = {repr([row[k] for k in columns]): row for row in study.rows}
    for row in dataclasses.replace(study, rows=list(rows.values())).sample_rows():
        with contextlib.suppress(InputError):  # the run reports it
            member = study.settings(row)
            if found := list(filter(None, (noise_warning(member), replay_warning(member)))):
                log.warning(" ".join(found))
                return


def warn_of_unread(study: Study, settings: Settings | None = None) -> None:
    """Warn of settings that the chosen kinds ignore, unless a kind is swept.

    `settings` are those of its last member, if they are at hand.
    """
    if not any(by_field.split(key)[0].endswith(".kind") for key in study.keys):
        with contextlib.suppress(InputError):  # the run reports it
            for note in keys.ignored_settings(settings or study.settings(study.rows[-1])):
                log.warning(note)


def _warn_of_kept(study: Study, numbers: list[int]) -> None:
    """Warn of the members that keep an earlier stepping in place of the one now given."""
    groups: dict[str, list[int]] = {}
    for row, number in zip(study.rows, numbers if study.kept else (), strict=False):
        if own := study.kept.get(repr(row)):
            text = ", ".join(f"{key} = {keys.show(own[key])}" for key in STEPPING if key in own)
            groups.setdefault(text.replace("= unset", "unset"), []).append(number)
    for text, members in groups.items():
        log.warning(
            f"{len(members)} of {len(numbers)} members have not failed and keep {text}: "
            f"{_as_ranges(sorted(members))}. Each member's config has its own settings."
        )


def _as_ranges(numbers: list[int]) -> str:
    """Write ascending numbers as ranges, such as "0-3, 7"."""
    present = set(numbers)
    firsts, lasts = ([n for n in numbers if n + side not in present] for side in (-1, 1))
    return ", ".join(f"{a}-{b}" if a < b else str(a) for a, b in zip(firsts, lasts, strict=True))
