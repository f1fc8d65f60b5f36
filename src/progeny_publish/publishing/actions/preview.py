"""`--preview`: drawing the plan's pictures as the PACS will show them."""

import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Self

from progeny_publish.model.errors import InputError, PictureError, reason
from progeny_publish.model.files import whole_file
from progeny_publish.model.job import Job, Route
from progeny_publish.model.notes import remark
from progeny_publish.model.outcome import Outcome
from progeny_publish.model.values.text import counted
from progeny_publish.pictures.cache import LookAhead, Spool
from progeny_publish.pictures.formats import FileStart
from progeny_publish.pictures.render import preview
from progeny_publish.publishing.actions import Options
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.flow import FrontEnd
from progeny_publish.publishing.plan import Plan
from progeny_publish.publishing.settings import Settings

MOST_PICTURES = 120


@dataclass(frozen=True)
class Preview(Send):
    """Draws, and then goes on as sending does. The option makes that a dry run, while the demo sends."""

    path: Path

    can_repeat = False

    @classmethod
    def from_options(cls, options: Options) -> Self:
        return cls(Path(options["preview"]), dry_run=True, resume=options["resume"])

    def run(self, plan: Plan, settings: Settings, front_end: FrontEnd) -> list[Outcome]:
        draw_preview(plan.jobs, self.path, settings.spool, front_end)
        return super().run(plan, settings, front_end)


def draw_preview(jobs: Sequence[Job], target: Path, spool: Spool, front_end: FrontEnd) -> None:
    """Draw the jobs' pictures into a PNG. One that cannot be read is left out, and fails later."""
    if target.suffix.lower() != ".png":
        raise InputError(f"--preview draws a PNG, so {target} must end in .png")
    if os.path.exists(target) and not FileStart(target).is_preview:
        raise InputError(
            f"--preview will not overwrite {target}, which is not an earlier preview; choose another name"
        )
    if forwarded := sum(job.route is Route.FORWARDED for job in jobs):
        front_end.tell(
            remark(f"the preview leaves out {counted(forwarded, 'file')} of another device's DICOM")
        )
        jobs = [job for job in jobs if job.route is not Route.FORWARDED]
    if len(jobs) > MOST_PICTURES:
        raise InputError(f"--preview draws up to {MOST_PICTURES} pictures, not {len(jobs)}; choose fewer")
    panels, style = [], preview.PREVIEW.suited_to(jobs)
    with LookAhead(jobs, spool.load_picture) as pictures:
        for job in front_end.track(jobs, "drawing"):
            with suppress(PictureError):
                panels.append(preview.panel(job, next(pictures).edited, style))
    if panels:
        try:
            with whole_file(target) as stream:
                preview.save(panels, style, stream)
        except OSError as error:
            raise InputError(f"cannot write {target}: {reason(error)}") from error
    front_end.tell(remark(f"{counted(len(panels), 'picture')} drawn in {target}"))
