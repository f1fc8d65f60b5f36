"""UIDs, derived from content and facts.

This is a stored format: a change would duplicate every image that is sent again. Nothing that is in a key
may change. A new fact may join a key, since empty values are left out, but only if no input that is already
in use states it: a new key must not be filled from a DICOM header.
"""

import hashlib
import json
from collections.abc import Sequence
from datetime import time
from typing import NamedTuple

from progeny_publish.model.facts import FACTS
from progeny_publish.model.job import Job, Patient
from progeny_publish.model.kinds import Role
from progeny_publish.model.picture import Picture
from progeny_publish.model.values.text import replacement_uid


class Pixels(NamedTuple):
    """All that a key takes from a picture."""

    digest: str
    white: int


def study(job: Job) -> str:
    """The study UID that was given, or else that of the patient's visit."""
    patient, visit = job.patient, job.study
    clinic = (patient.issuer or visit.clinic).casefold()
    return visit.uid or _derive(
        "study",
        clinic=clinic,
        patient=patient.id,
        # Where no clinic is named, only these keep two clinics' patient 1001 apart.
        name=None if clinic else patient.name.casefold(),
        born=None if clinic else patient.birth_date,
        day=visit.day,
        accession=visit.accession,
    )


def series(job: Job, role: Role) -> str:
    """The UID of the series that holds the job's object of this role."""
    equipment, request = job.equipment, job.request
    return _derive(
        "series",
        study=study(job),
        role=job.kind.value if role is Role.IMAGE else role.value,
        # A series has one modality, so the sources of the kinds that came later each have their own.
        source_of=job.kind.value if role is Role.SOURCE and job.projection else None,
        modality=job.fallback.modality if job.fallback and role is Role.IMAGE else None,
        faces=job.shows_face and role is Role.IMAGE,
        original=_original_series(job),
        manufacturer=equipment.manufacturer,
        model=equipment.model,
        detector_id=equipment.detector_id,
        detector_type=equipment.detector_type,
        positioner=equipment.positioner,
        institution=equipment.institution,
        procedure_id=request and request.procedure_id,
        procedure_description=request and request.procedure_description,
        step_id=request and request.step_id,
        step_description=request and request.step_description,
        **{row.series_key: job.facts[name] for name, row in FACTS.items() if row.series_key},
    )


def _original_series(job: Job) -> str:
    """The series of the job's DICOM file.

    Released versions left an invalid series UID out of the key. They refused an invalid study UID, so only in
    the study that replaces such a one can invalid series be kept apart.
    """
    original = job.original
    is_replaced = original.stated_study_uid and job.study.uid == replacement_uid(original.stated_study_uid)
    return original.stated_series_uid if is_replaced else original.series_uid


def source(job: Job, picture: Picture | Pixels) -> str:
    """The UID of the picture as read. The job's edits count only where they tell its orientation."""
    patient, anatomy = job.patient, job.anatomy
    return _derive(
        "source",
        series=series(job, Role.IMAGE),
        original=job.original.sop_instance_uid,
        pixels=picture.digest,
        white=picture.white,
        exif_turn=job.exif_turn.value,
        patient={
            "id": patient.id,
            "name": patient.name,
            "birth_date": patient.birth_date,
            "sex": patient.sex,
            "comments": patient.comments,
            "issuer": patient.issuer,
        },
        study_day=job.study.day,
        # The time that is written may be shared with other files of the study, and must not decide the UID.
        study_clock=job.facts.study_time or time(),
        day=job.taken.day,
        # Copying a file changes its time, and must not make it another image.
        clock=None if job.taken_is_file_time else job.taken.clock,
        side=anatomy and anatomy.side.value,
        jaw=anatomy and anatomy.jaw.value,
        teeth=anatomy and [tooth.fdi for tooth in anatomy.teeth],
        region=anatomy and anatomy.region and anatomy.region.code.value,
        view=anatomy and anatomy.view and anatomy.view.name,
        spacing=job.source_spacing and [f"{size:.9g}" for size in job.source_spacing],
        orientation=job.source_orientation and [job.source_orientation.right, job.source_orientation.bottom],
        **{row.instance_key: job.facts[name] for name, row in FACTS.items() if row.instance_key},
    )


def image(job: Job, picture: Picture | Pixels) -> str:
    """The UID of a built image, which follows from its source and its edits."""
    edits = job.edits
    return _derive(
        "image",
        source=source(job, picture),
        crop=edits.crop and [edits.crop.x, edits.crop.y, edits.crop.width, edits.crop.height],
        scaled=edits.scale and edits.scaled_size,
        turn=edits.turns and edits.turn.value,
        invert=edits.invert,
        window=edits.window and [f"{value:.9g}" for value in edits.window],
    )


def wrapped(job: Job, digest: str) -> str:
    """The UID of a document or a model whose file has this digest. The file's name does not count."""
    return _derive("wrapped", source=source(job, Pixels(digest, white=0)))


def own_series(instance_uid: str) -> str:
    """The UID of a series that holds only this instance."""
    return _derive("own series", instance=instance_uid)


def frame_of_reference(instance_uid: str) -> str:
    """The UID of coordinates that only this instance is known to use."""
    return _derive("frame of reference", instance=instance_uid)


def marks(job: Job, image_uid: str) -> str:
    """The UID of the Spatial Fiducials object for this image."""
    drawn = [
        (
            mark.identifier,
            mark.shape.value,
            [f"{x:.3f},{y:.3f}" for x, y in mark.points],
            mark.description,
            mark.code and [mark.code.value, mark.code.meaning, mark.code.scheme],
        )
        for mark in job.marks
    ]
    return _derive("marks", image=image_uid, marks=drawn)


def mount(job: Job, boxes: Sequence[tuple[str, Sequence[float]]]) -> str:
    """The UID of a Structured Display that shows each of these images at its position."""
    shown = [[image_uid, [f"{edge:.6f}" for edge in position]] for image_uid, position in boxes]
    return _derive("mount", series=series(job, Role.MOUNT), boxes=shown)


def overview(job: Job, contents: Sequence[tuple[str, str, Sequence[float]]]) -> str:
    """The UID of an overview, from the UID of each image, that of its marks, and its box.

    The drawn pixels do not count, since their lettering depends on the computer's fonts.
    """
    shown = [[image_uid, marks_uid, [f"{edge:g}" for edge in box]] for image_uid, marks_uid, box in contents]
    return _derive("overview", study=study(job), boxes=shown)


def revised(uid: str, revision: str) -> str:
    """The SOP Instance UID that a DICOM file gets in this revision, in place of its own."""
    return _derive("revised", original=uid, revision=revision)


def reidentified(uid: str, patient: Patient) -> str:
    """What a DICOM file's UID becomes under this patient's ID, wherever it stands. "" stays empty."""
    return uid and _derive("reidentified", original=uid, patient=patient.id, issuer=patient.issuer.casefold())


def rejection_note(reason: str, withdrawn_uids: Sequence[str], when: str) -> tuple[str, str]:
    """The UID of a rejection note, and that of the series which it has to itself."""
    key = {"reason": reason, "withdrawn": sorted(withdrawn_uids), "when": when}
    return _derive("rejection note", **key), _derive("rejection note series", **key)


def _derive(purpose: str, **key: object) -> str:
    """A version 8 UUID from the SHA-256 of the key, written as a UID under 2.25 (PS3.5 B.2)."""
    text = json.dumps(["progeny-publish", 1, purpose, _stated(key)], sort_keys=True, default=str)
    raw = bytearray(hashlib.sha256(text.encode()).digest()[:16])
    raw[6], raw[8] = raw[6] & 0x0F | 0x80, raw[8] & 0x3F | 0x80
    return f"2.25.{int.from_bytes(raw)}"


def _stated(key: dict[str, object]) -> dict[str, object]:
    return {
        name: _stated(value) if isinstance(value, dict) else value for name, value in key.items() if value
    }
