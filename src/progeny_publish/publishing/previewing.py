"""Drawing a plan instead of sending it."""

import os
from collections.abc import Sequence
from pathlib import Path

from progeny_publish.imaging import preview
from progeny_publish.imaging.formats import is_preview
from progeny_publish.model.errors import InputError, PictureError, reason
from progeny_publish.model.files import whole_file
from progeny_publish.model.outcome import Outcome, Status, unreadable
from progeny_publish.publishing.checked import Step, jobs_in
from progeny_publish.publishing.preparing import LookAhead

MOST_PICTURES = 120


def draw(steps: Sequence[Step], target: Path) -> list[Outcome]:
    jobs = jobs_in(steps)
    if target.suffix.lower() != ".png":
        raise InputError(f"--preview draws a PNG, so {target} must end in .png")
    if os.path.exists(target) and not is_preview(target):
        raise InputError(
            f"--preview will not overwrite {target}, which is not an earlier preview; choose another name"
        )
    if len(jobs) > MOST_PICTURES:
        raise InputError(f"--preview draws up to {MOST_PICTURES} pictures, not {len(jobs)}; choose fewer")
    panels, outcomes = [], []
    with LookAhead(jobs) as pictures:
        for step in steps:
            if isinstance(step, Outcome):
                outcomes.append(step)
                continue
            try:
                picture = next(pictures).picture
            except PictureError as error:
                outcomes.append(unreadable(step.file, error, step.page_label))
            else:
                panels.append(preview.panel(step, picture, large=len(jobs) <= 2))
                notes = (*step.notes, *picture.changes, *picture.notes)
                outcomes.append(
                    Outcome(
                        step.file, Status.CHECKED, f"drawn in {target}", notes=notes, role=step.page_label
                    )
                )
    if panels:
        try:
            with whole_file(target) as stream:
                preview.save(panels, stream)
        except OSError as error:
            raise InputError(f"cannot write {target}: {reason(error)}") from error
    return outcomes
