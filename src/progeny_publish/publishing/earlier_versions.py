"""Copies that an earlier version of this program stored under other UIDs than today's.

Correcting how a file is read can change its derived UIDs, and `--resume` must not then send a second copy.
A user's own correction, such as another tooth, must still be sent. This module tells the two apart.
"""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import replace
from datetime import datetime
from itertools import product
from typing import Any, NamedTuple

from progeny_publish.inputs.resolve.merge import IDENTITY, merge
from progeny_publish.model.attempt import Attempt, Record, Sent
from progeny_publish.model.config import Server, Station
from progeny_publish.model.dental.orientation import Turn
from progeny_publish.model.errors import PictureError
from progeny_publish.model.facts import FACTS, NAME_PARSER, Facts
from progeny_publish.model.job import Job, Route, Stamp
from progeny_publish.model.kinds import FIDUCIALS_CLASS, VISIT_ROLES, Kind
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.outcome import Outcome, Status
from progeny_publish.model.picture import Spacing
from progeny_publish.objects import uids
from progeny_publish.objects.instances import Instance, fingerprint, unrecorded_values
from progeny_publish.pictures.reading import inspect_file, read_source
from progeny_publish.publishing.journal import Journal

_UNSPECIFIED = "it"  # Completes "but misread" where we cannot tell which part of the file was misread.
_COMPANION_CLASSES = {FIDUCIALS_CLASS, *(kind.spec.source.sop_class for kind in Kind if kind.spec.source)}
# The facts that a fingerprint shows, so that an equal fingerprint proves that they were given alike.
_IN_FINGERPRINT = {
    *("patient-id", "patient-name", "birth-date", "sex", "accession", "study-uid", "study-date", "taken"),
    *("tooth", "view", "region", "side", "jaw", "pixel-spacing", "sensor", "source-orientation"),
}

# Version 1.0.0 ignored a column or a sidecar's key with one of these names.
_IGNORED_DETAILS = ("kvp", "tube-current", "exposure-time", "dose-area-product", "operator")
_IGNORED_INSTRUCTIONS = ("family-name", "given-name", "as-mounted", "encoding")
_MICROMETRES_WITH_COMMA = re.compile(r"([1-9]\d*),(\d+)\s*[u\u00b5\u03bc]m")


def skip_for_earlier_copy(
    instance: Instance, attempt: Attempt, journal: Journal, server: Server
) -> Outcome | None:
    """The skip of an instance that the PACS holds under an earlier version's UIDs, with those UIDs.

    A source and marks are skipped with their image, since they would refer to UIDs that the PACS lacks.
    """
    image = instance.image or instance
    sent = journal.by_earlier_versions(attempt) if instance.role not in VISIT_ROLES else []
    todays_uids = {attempt.sop_instance_uid, image.identity.sop_instance_uid}
    if any(earlier.record.sop_instance_uid in todays_uids for earlier in sent):
        return None
    acknowledged = (Status.STORED, Status.WARNING) if server.accept_warnings else (Status.STORED,)
    for earlier in sent:
        has_gone = earlier.record.status in acknowledged or earlier.withdrawn_for
        if (
            has_gone
            and _is_image_of(earlier, instance.job)
            and (misread := _what_was_misread(image, attempt, earlier))
        ):
            record = earlier.record
            when_and_how = f"on {record.when}, but misread {misread}"
            message = f"not sent a second time: an earlier version sent it {when_and_how}"
            advice = warning(
                f"an earlier version of this program sent this picture {when_and_how}. To send it as it is "
                "read now, with any facts that you have changed, withdraw that copy and leave out --resume"
            )
            return replace(
                instance.outcome(Status.SKIPPED, message).with_notes(advice),
                sop_class_uid=record.sop_class_uid,
                sop_instance_uid=record.sop_instance_uid,
                study_instance_uid=record.study_instance_uid,
                is_withdrawn=bool(earlier.withdrawn_for),
            )
    return None


def _what_was_misread(image: Instance, attempt: Attempt, earlier: Sent) -> str:
    """What the earlier version misread, such as "the pixel size".

    Empty if its attempt had another picture or other given facts, and so was no misreading.
    """
    if earlier.file_digest:
        # The general rule, which serves every correction: the same bytes, and the same given facts.
        is_same = (earlier.file_digest, earlier.facts_digest) == (attempt.file_digest, attempt.facts_digest)
        return _UNSPECIFIED if is_same else ""
    if not earlier.written_by and (misread := _misread_by_1_0(image.job, attempt, earlier)):
        return misread
    return _UNSPECIFIED if _seems_same_input(image, attempt, earlier) else ""


# Up to version 1.1.0, a row has no digests of its input. Its other columns must stand in for them.


def _seems_same_input(image: Instance, attempt: Attempt, earlier: Sent) -> bool:
    """Whether nothing in the row shows another file, another patient or other given facts."""
    job, record = image.job, earlier.record
    has_same_pixels = earlier.pixels == attempt.pixels
    # Any text of a header or an order may be in the row's UID, which proves nothing if that was misread.
    had_misread_text = has_same_pixels and any(
        each and each.is_transcoded for each in (job.original, job.request)
    )
    is_same_file = had_misread_text or (record.file == attempt.file and _is_older(job.stamp, record))
    # Only a file's own UID, which is part of ours, can show that other pixels are the same picture.
    if not (has_same_pixels or (is_same_file and job.original.sop_instance_uid)):
        return False

    given = _given_facts(job)
    # A name that was read from the same file, rather than given, may have been misread.
    name = record.patient_name if is_same_file and "patient-name" not in given else job.patient.name
    ours = (attempt.patient_id, name, str(job.patient.birth_date or ""))
    if ours != (record.patient_id, record.patient_name, record.birth_date):
        return False

    as_then = replace(job, patient=job.patient._replace(name=name))
    if job.route is Route.BUILT and job.original.sop_instance_uid == record.sop_instance_uid:
        return not given  # The file was passed on, which no given fact would have allowed.
    if job.original.is_animal and has_same_pixels:
        return True  # Released versions built the image as a human's, so its facts cannot be compared.
    if _derives([as_then], earlier):
        return True
    is_comparable = had_misread_text or (job.route is Route.BUILT and given <= _IN_FINGERPRINT)
    if not (is_same_file and has_same_pixels and is_comparable):
        return False
    had_other_edits = _derives(list(_with_other_edits(as_then)), earlier)
    return _had_same_facts(image, name, given, earlier) and not had_other_edits


def _had_same_facts(image: Instance, name: str, given: set[str], earlier: Sent) -> bool:
    """Whether the facts are all the header's own, or else give the row's fingerprint."""
    if image.job.original.is_dicom and given <= set(IDENTITY):
        return True
    dataset = image.dataset()
    unrecorded = unrecorded_values(image.job, image.role, dataset)
    return earlier.fingerprint == fingerprint(dataset, PatientName=name, **unrecorded)


def _is_older(stamp: Stamp, record: Record) -> bool:
    """Whether the file was last changed before the attempt, whose time is in whole seconds."""
    return stamp.modified_ns // 10**9 <= datetime.fromisoformat(record.time).timestamp()


def _given_facts(job: Job) -> set[str]:
    """The facts of the job's content that a person or a script gave, less those that repeat its header."""
    header = None
    with suppress(PictureError):
        header = inspect_file(job.file, job.original.encoding).header
    own = merge([header] if header else [], Station()).facts
    given = {
        fact
        for fact, source in job.origins.items()
        if FACTS[fact].is_content and not source.is_dicom and job.facts[fact] != own[fact]
    }
    # A turn can also come from `upright`, which is no fact of the content.
    return given | {"rotate"} if job.edits.turns else given


def _with_other_edits(job: Job) -> Iterator[Job]:
    """The job with every turn and inversion, one of which a user may have taken back since."""
    for turn, invert in product(Turn, (False, True)):
        edits = replace(job.edits, turns=() if turn is Turn.NONE else (turn,), invert=invert)
        # A source's orientation is either stated, or follows from the turn that mounts it.
        for orientation in (job.source_orientation, job.mounting and job.mounting.turned(turn.inverse)):
            yield replace(job, edits=edits, source_orientation=orientation)


def _derives(readings: Sequence[Job], earlier: Sent) -> bool:
    """Whether one of these readings of a file, with the earlier attempt's pixels, gives its UID."""
    uid, job = earlier.record.sop_instance_uid, readings[0]
    if job.route is Route.PASSED_ON:
        return job.original.sop_instance_uid == uid
    possible_pixels = (uids.Pixels(earlier.pixels, white) for white in _possible_whites(job))
    return any(uids.image(reading, pixels) == uid for pixels in possible_pixels for reading in readings)


def _possible_whites(job: Job) -> Iterator[int]:
    """The journal does not record the maximum pixel value. Try the common bit depths before decoding."""
    yield from (2**bits - 1 for bits in (8, 12, 16, 14, 10))
    with suppress(PictureError):
        yield read_source(job).white


def _is_image_of(earlier: Sent, job: Job) -> bool:
    """Whether the earlier attempt was of the job's image, and not of its source or its marks."""
    if job.facts.with_source and earlier.record.sop_instance_uid == job.original.sop_instance_uid:
        # Released versions overlooked the violations, and sent an unchanged file as its own image.
        return job.original.has_violations and not _given_facts(job)
    return earlier.record.sop_class_uid not in _COMPANION_CLASSES


# Version 1.0.0: its misreadings are retraced one by one. Nothing needs to be added below.


class _Misreading(NamedTuple):
    what: str  # The misread part, for a message.
    jobs: tuple[Job, ...] = ()  # Version 1.0.0 made one of these jobs. Empty if that cannot be retraced.


def other_pixels_warnings(instance: Instance, attempt: Attempt, journal: Journal) -> Iterator[Note]:
    """Warns if version 1.0.0 sent other pixels from this file, which may have been the same picture."""
    could_send = instance.job.has_picture and instance.role not in VISIT_ROLES
    earlier = journal.by_earlier_versions(attempt) if could_send else []
    sent = [each for each in earlier if _is_of_1_0_for(each, attempt)]
    if sent and all(each.pixels != attempt.pixels for each in sent) and _has_coded_pixels(instance.job):
        yield warning(
            "an earlier version of this program sent a file of this name in this study on "
            f"{sent[0].record.when}, with other pixels; if it is the same picture, the PACS keeps both"
        )


def absence_warnings(job: Job) -> Iterator[Note]:
    """Warns that a picture which the PACS seems to lack may be there under version 1.0.0's UIDs."""
    if misreading := _misreading(job):
        yield warning(
            f"version 1.0.0 misread {misreading.what}. If that version sent this picture, it has other UIDs "
            "in the PACS; verify on the computer that sent it, or --resume makes a second copy"
        )


def is_retraced(job: Job) -> bool:
    """Whether an earlier copy of this job's image is proved by its UID to have the same given facts."""
    misreading = _misreading(job)
    return bool(misreading and misreading.jobs)


def _is_of_1_0_for(earlier: Sent, attempt: Attempt) -> bool:
    """Whether version 1.0.0 sent this patient's pixels, or this file in this study."""
    record = earlier.record
    is_same_file = (record.file, record.study_instance_uid) == (attempt.file, attempt.study_instance_uid)
    is_same_patient = record.patient_id == unicodedata.normalize("NFC", attempt.patient_id)
    return not earlier.written_by and is_same_patient and (is_same_file or earlier.pixels == attempt.pixels)


def _misread_by_1_0(job: Job, attempt: Attempt, earlier: Sent) -> str:
    if not _is_of_1_0_for(earlier, attempt):
        return ""
    misreading = _misreading(job)
    readings = misreading.jobs if misreading and misreading.jobs else (job,)
    if earlier.pixels != attempt.pixels:
        # Only a file's own UID can show that other pixels are the same picture.
        may_differ = job.original.sop_instance_uid and (misreading or _has_coded_pixels(job))
        return "its pixels" if may_differ and _derives(readings, earlier) else ""
    if misreading and (not misreading.jobs or _derives(readings, earlier)):
        return misreading.what
    return ""


def _has_coded_pixels(job: Job) -> bool:
    """Whether a DICOM file's pixels are compressed or use a look-up table. Version 1.0.0 misread some."""
    if not job.original.is_dicom:
        return False
    from pydicom.uid import UncompressedTransferSyntaxes

    from progeny_publish.dicom.attributes import has
    from progeny_publish.pictures.dicom.display import CURVE_SEQUENCES
    from progeny_publish.pictures.dicom.files import open_dicom

    with suppress(OSError, PictureError), job.file.open("rb") as stream:
        dataset = open_dicom(stream, pixels=False, encoding=job.original.encoding).dataset
        is_compressed = dataset.file_meta.TransferSyntaxUID not in UncompressedTransferSyntaxes
        return is_compressed or any(has(dataset, table) for table in CURVE_SEQUENCES)
    return False


def _misreading(job: Job) -> _Misreading | None:
    """How version 1.0.0 may have misread this job's input. None if it read what we read."""
    if job.former:  # Version 1.0.0 could not send a file under another ID.
        return None
    with suppress(PictureError):
        if inspect_file(job.file, job.original.encoding).is_repaired:
            return _Misreading("its header")
    if job.request and not job.request.step_description.isascii():
        return _Misreading("the worklist's text")
    if any(_was_ignored(fact, job) for fact in _IGNORED_INSTRUCTIONS):
        return _Misreading("a column or a sidecar")
    values = {fact: _value_in_1_0(fact, job) for fact in FACTS}
    differing = [fact for fact in FACTS if values[fact] != job.facts[fact]]
    spacings = _spacings_in_1_0(job) if job.source_spacing else ()
    if not (differing or spacings):
        return None
    what = "the pixel size" if spacings else f"its {differing[0].replace('-', ' ')}"
    if job.original.valid_as:
        # Version 1.0.0 may have passed the file on as it is, which the facts alone do not tell.
        return _Misreading(what)
    before = _with_facts(job, Facts(values))
    return _Misreading(what, tuple(replace(before, source_spacing=each) for each in spacings) or (before,))


def _was_ignored(fact: str, job: Job) -> bool:
    """Version 1.0.0 refused an option that it lacked, and had neither patterns nor written manifests."""
    source = job.origins.get(fact)
    return source is not None and not (source.is_shared or source.is_generated)


def _value_in_1_0(fact: str, job: Job) -> Any:
    value = job.facts[fact]
    if fact not in job.origins:
        return value
    if fact in _IGNORED_DETAILS and _was_ignored(fact, job):
        return FACTS[fact].default
    typed = job.origins[fact].values[fact]
    if FACTS[fact].parser == NAME_PARSER and value and "^" not in typed:
        value = _name_in_1_0(typed)
    # Version 1.0.0 applied Unicode NFC, which replaces some CJK compatibility characters.
    return unicodedata.normalize("NFC", value) if type(value) is str else value


def _name_in_1_0(typed: str) -> str:
    """Version 1.0.0 split a name at its comma, or else at its last space."""
    if "," in typed:
        family, _, given = typed.partition(",")
    else:
        given, _, family = typed.rpartition(" ")
    return f"{' '.join(family.split())}^{' '.join(given.split())}"


def _spacings_in_1_0(job: Job) -> tuple[Spacing, ...]:
    """Version 1.0.0 took "18,5 um" for two sizes, which then turned with the picture."""
    if source := job.origins.get("pixel-spacing"):
        typed = source.values["pixel-spacing"]
    else:
        typed = job.sensor.spacing_text if job.sensor else ""
    match = _MICROMETRES_WITH_COMMA.fullmatch(typed.lower())
    if not match:
        return ()
    first, second = (int(size) / 1000 for size in match.groups())
    return Spacing(first, second), Spacing(second, first)


def _with_facts(job: Job, facts: Facts) -> Job:
    patient = job.patient._replace(
        id=facts.patient_id,
        name=facts.patient_name,
        comments=facts.patient_comments,
        issuer=facts.issuer or job.patient.issuer,
    )
    return replace(job, facts=facts, patient=patient, study=job.study._replace(accession=facts.accession))
