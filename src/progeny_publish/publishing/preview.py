"""Drawing a plan instead of sending it."""

import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path

from progeny_publish.model.errors import InputError, PictureError, reason
from progeny_publish.model.files import whole_file
from progeny_publish.model.notes import Track
from progeny_publish.pictures.cache import LookAhead, Spool
from progeny_publish.pictures.formats import is_preview
from progeny_publish.pictures.render import preview
from progeny_publish.publishing.plan import Step, jobs_in

MOST_PICTURES = 120


def draw_preview(steps: Sequence[Step], target: Path, spool: Spool, track: Track) -> int:
    """Draw the plan's pictures, and give their count. Delivery reports any that cannot be read."""
    jobs = jobs_in(steps)
    if target.suffix.lower() != ".png":
        raise InputError(f"--preview draws a PNG, so {target} must end in .png")
    if os.path.exists(target) and not is_preview(target):
        raise InputError(
            f"--preview will not overwrite {target}, which is not an earlier preview; choose another name"
        )
    if len(jobs) > MOST_PICTURES:
        raise InputError(f"--preview draws up to {MOST_PICTURES} pictures, not {len(jobs)}; choose fewer")
    panels, cell = [], preview.cell_size(jobs)
    with LookAhead(jobs, spool.load_picture) as pictures:
        for job in track(jobs, "drawing"):
            with suppress(PictureError):
                panels.append(preview.panel(job, next(pictures).edited, cell))
    if panels:
        try:
            with whole_file(target) as stream:
                preview.save(panels, cell, stream)
        except OSError as error:
            raise InputError(f"cannot write {target}: {reason(error)}") from error
    return len(panels)
