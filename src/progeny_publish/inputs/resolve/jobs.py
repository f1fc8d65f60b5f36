"""From merged facts and a file's header to a job."""

from collections.abc import Collection
from contextlib import suppress
from dataclasses import replace
from datetime import date, time

from progeny_publish.inputs.marks import read_marks
from progeny_publish.inputs.resolve.animals import resolve_animal_orientation, resolve_animal_place
from progeny_publish.inputs.resolve.dates import file_time, require_born_by, resolve_taken
from progeny_publish.inputs.resolve.geometry import (
    resolve_anatomy,
    resolve_edits,
    resolve_habit,
    resolve_projection,
    resolve_source_orientation,
)
from progeny_publish.inputs.resolve.kinds import report_fallback, sensor_of_fallback
from progeny_publish.inputs.resolve.merge import IDENTITY, OF_THE_PATIENT, is_same_person, merge
from progeny_publish.inputs.resolve.resolution import (
    Resolution,
    report_overruled,
    report_second_readings,
    report_unapplied,
)
from progeny_publish.inputs.resolve.sensors import (
    kind_of,
    resolve_calibration,
    resolve_sensor,
    resolve_spacing,
)
from progeny_publish.model.carried import without_personal_values
from progeny_publish.model.config import Config, Station
from progeny_publish.model.dental.orientation import Turn
from progeny_publish.model.dental.teeth import Notation, only_notation
from progeny_publish.model.edits import Edits
from progeny_publish.model.entries import Source
from progeny_publish.model.errors import PublishError
from progeny_publish.model.facts import FACTS, Facts
from progeny_publish.model.job import (
    Equipment,
    Fallback,
    FormerPatient,
    Job,
    Original,
    Patient,
    Route,
    Sensor,
    Study,
)
from progeny_publish.model.kinds import Kind
from progeny_publish.model.marks import carry
from progeny_publish.model.picture import Page, Spacing
from progeny_publish.model.query_answers import WorklistEntry
from progeny_publish.model.values.pixel_sizes import is_too_large, size_doubt, size_in_millimetres
from progeny_publish.objects import uids
from progeny_publish.pictures.reading import PictureFile

# A view or region can stand in for the teeth, and a sensor can give the pixel size.
_FOUND_IN_OTHER_WAYS = ("tooth", "pixel-spacing")


def resolve_job(
    resolution: Resolution,
    picture_file: PictureFile,
    page: Page,
    config: Config,
    scheduled: WorklistEntry | None,
    fallback: Fallback | None = None,
) -> Job:
    """The job for one page of a file. If `resolution` then has faults, the job is only partial.

    Raises PictureError if the file cannot go with these facts, which stops no other file.
    """
    facts, origins = resolution.merged.facts, resolution.merged.origins
    original, station = picture_file.original, config.station
    former = resolution.merged.former
    resolution.require("patient-id")
    if original.forwarding:
        return _forwarded_job(resolution, picture_file, station)

    exif_turn = _exif_turn(facts, resolution, page)
    knows_its_device = original.is_dicom and facts.pixel_spacing and not facts.sensor
    needs_sensor = not (knows_its_device or original.wrapped_as)
    sensor = resolve_sensor(facts, resolution, config.sensors, page) if needs_sensor else None
    kind = original.wrapped_as or kind_of(facts, sensor)
    shows_whole_head = bool(kind.spec.projections)
    if kind.spec.mime_type and not original.wrapped_as:
        resolution.fault("kind", f"the file is a picture, and no {kind}; give another kind, such as capture")
    if fallback:
        report_fallback(resolution, fallback)
        kind, sensor = Kind.CAPTURE, sensor_of_fallback(resolution, sensor, page)
    is_complete = _header_says_it_all(facts, kind, picture_file, ignoring=OF_THE_PATIENT if former else ())
    from_header = frozenset(fact for fact, source in origins.items() if source is picture_file.header)

    size, is_headers = exif_turn.size(page.size), "source-orientation" in from_header
    anatomy = projection = habit = None
    if original.is_animal:  # An animal's place has no mounting, to which --upright or a habit could turn it.
        anatomy, projection = resolve_animal_place(facts, resolution, kind, original)
        edits = resolve_edits(facts, resolution, kind, size, None)
        orientation = resolve_animal_orientation(facts, resolution, kind, original, from_header=is_headers)
    else:
        if kind.spec.projections:
            projection = resolve_projection(facts, resolution, kind, from_header)
        elif not shows_whole_head:  # A panoramic that has fallen back to a capture still has no single place.
            needs_teeth = "tooth" in kind.spec.requires and not is_complete
            hint = _size_hint(facts, page, kind)
            anatomy = resolve_anatomy(facts, resolution, kind, required=needs_teeth, hint=hint)
        edits = resolve_edits(facts, resolution, kind, size, projection or anatomy)
        if anatomy and anatomy.view and kind.spec.is_mounted:
            habit, edits = resolve_habit(resolution, station.habits, anatomy.view, edits, exif_turn)
        orientation = resolve_source_orientation(
            facts, resolution, kind, projection or anatomy, edits.turn, from_header=is_headers
        )
    report_overruled(resolution, anatomy)
    report_second_readings(resolution)

    spacing = resolve_spacing(facts, resolution, kind, sensor, page, exif_turn)
    if original.calibration:
        original = original._replace(calibration=resolve_calibration(resolution, picture_file, spacing))
    taken = resolve_taken(resolution, picture_file, page)
    for fact in kind.spec.requires:
        if fact not in _FOUND_IN_OTHER_WAYS:
            resolution.require(fact)
    if facts.with_source and (cause := _why_no_source(kind, picture_file)):
        if fallback:
            resolution.remark("with-source", f"it goes without its source, since {cause}")
            facts = facts.without("with-source")
        else:
            resolution.fault("with-source", cause)

    is_unchanged = is_complete and not edits and orientation == facts.source_orientation
    route = Route.WRAPPED if original.wrapped_as else Route.PASSED_ON if is_unchanged else Route.BUILT
    job = Job(
        entry=resolution.entry,
        stamp=picture_file.stamp,
        page=page.position,
        pages=len(picture_file.pages),
        exif_turn=exif_turn,
        facts=facts,
        origins=origins,
        from_header=from_header,
        kind=kind,
        route=route,
        patient=patient_in(facts, "" if _names_patient(picture_file) and not former else station.issuer),
        study=_study(facts, taken.day, station),
        taken=taken,
        taken_is_file_time=not (facts.taken or page.taken),
        request=scheduled.request if scheduled else original.request,
        scheduled_day=scheduled.day if scheduled else None,
        anatomy=anatomy,
        projection=projection,
        notation=facts.notation or _notation_used(facts, origins.get("tooth")),
        sensor=sensor,
        equipment=_equipment(original, sensor, station),
        sensor_bits=sensor.bits_stored if sensor and not original.is_dicom else None,
        source_spacing=None if resolution.has_fault("pixel-spacing") else spacing,
        source_orientation=orientation,
        edits=edits,
        original=original,
        notes=tuple(note.about(resolution.entry) for note in dict.fromkeys(resolution.notes)),
        fallback=fallback,
        habit=habit,
    )
    return _revised(_with_marks(_under_new_id(job, former) if former else job, resolution))


def _forwarded_job(resolution: Resolution, picture_file: PictureFile, station: Station) -> Job:
    """The job of another device's file. Of all that is given, only the patient and a revision can count."""
    from progeny_publish.pictures.dicom.forwarded import uid_warnings

    merged, header, page = resolution.merged, picture_file.header, picture_file.pages[0]
    own = next(stated for source, stated in merged.stated if source is header)
    # A file that names no ID gets one in the same way as a file that has a former ID.
    former = merged.former or (None if _names_patient(picture_file) else Facts(own))
    # Under a new ID, the given patient is written into the file. Otherwise the given identity is only known
    # to the checks and the journal, and has been found to agree with the header.
    written = ("revision", "former-id", *OF_THE_PATIENT) if former else ("revision",)
    known = (*written, "former-id", *IDENTITY)
    facts = Facts({**own, **{fact: merged.facts[fact] for fact in known}})
    report_unapplied(resolution, own, written)
    lacks_name = not (former or own.get("patient-name"))
    if lacks_name and facts.patient_name:
        resolution.warn("patient-name", "its header has no name, and it is forwarded unchanged, without one")
    taken = facts.taken or merged.facts.taken or file_time(resolution.entry, picture_file.stamp)
    if merged.origins.get("birth-date") is not header:  # Nobody could correct the header's own.
        require_born_by(resolution, taken.day)
    job = Job(
        entry=resolution.entry,
        stamp=picture_file.stamp,
        page=0,
        pages=1,
        exif_turn=Turn.NONE,
        facts=facts,
        origins={fact: source for fact, source in merged.origins.items() if fact in known},
        from_header=frozenset(fact for fact, source in merged.origins.items() if source is header),
        kind=Kind.CAPTURE,  # The kind that claims nothing about a picture.
        route=Route.FORWARDED,
        patient=patient_in(facts, station.issuer if former else ""),
        study=_study(facts, taken.day, station),
        taken=taken,
        taken_is_file_time=False,  # No UID or attribute depends on the time.
        request=None,
        scheduled_day=None,
        anatomy=None,
        projection=None,
        notation=Notation.FDI,
        sensor=None,
        equipment=picture_file.original.equipment,
        sensor_bits=None,
        source_spacing=None,
        source_orientation=None,
        edits=Edits(page.size),
        original=picture_file.original,
        notes=tuple(note.about(resolution.entry) for note in dict.fromkeys(resolution.notes)),
        is_forwarded_without_name=lacks_name,
    )
    job = _revised(_under_new_id(job, former) if former else job)
    if job.study.uid != job.original.study_uid:  # An invalid UID is forwarded too, and not its replacement.
        job = replace(job, study=job.study._replace(uid=job.original.study_uid))
    return job if resolution.faults else job.with_notes(*uid_warnings(job.original))


def _revised(job: Job) -> Job:
    """With a revision, a DICOM file that is itself sent counts as having that revision's UID."""
    if not job.facts.revision or {Route.PASSED_ON, Route.FORWARDED}.isdisjoint(job.objects.values()):
        return job
    uid = uids.revised(job.original.sop_instance_uid, job.facts.revision)
    return replace(job, original=job.original._replace(sop_instance_uid=uid))


def _under_new_id(job: Job, in_file: Facts) -> Job:
    """The job of a file with a former ID. From here on, the file counts as having its new UIDs."""
    old, study = job.original, job.study
    former = FormerPatient(
        patient_in(in_file),
        is_same_person(in_file, job.facts),
        old.study_uid,
        old.series_uid,
        old.sop_instance_uid,
    )
    new = old._replace(
        study_uid=uids.reidentified(old.study_uid, job.patient),
        series_uid=uids.reidentified(old.series_uid, job.patient),
        sop_instance_uid=uids.reidentified(old.sop_instance_uid, job.patient),
    )
    if not former.is_same_person:
        new = new._replace(carried_values=without_personal_values(old.carried_values))
    if study.uid == in_file.study_uid:  # Another study that the user names is joined as it is.
        study = study._replace(uid=uids.reidentified(study.uid, job.patient))
    return replace(job, former=former, original=new, study=study)


def _with_marks(job: Job, resolution: Resolution) -> Job:
    if not job.facts.marks:
        return job
    # Marks are judged by the job's UIDs and edits, so on a partial job their failure proves nothing.
    blaming = resolution.blaming("marks", f"{job.facts.marks}: ")
    with suppress(PublishError) if resolution.faults else blaming:
        return replace(job, marks=carry(read_marks(job.facts.marks, job), job.edits, job.source_spacing))
    return job


def _size_hint(facts: Facts, page: Page, kind: Kind) -> str:
    """A picture that lacks its teeth because it is a panoramic shows that by its size."""
    if not isinstance(facts.pixel_spacing, Spacing):
        return ""
    millimetres = size_in_millimetres(page.size, facts.pixel_spacing)
    return f"; {size_doubt(millimetres, kind)}" if is_too_large(millimetres, kind) else ""


def _exif_turn(facts: Facts, resolution: Resolution, page: Page) -> Turn:
    if page.exif_turn is not Turn.NONE and facts.ignore_exif_orientation:
        resolution.remark("ignore-exif-orientation", "the file's EXIF orientation was ignored")
        return Turn.NONE
    return page.exif_turn


def _header_says_it_all(
    facts: Facts, kind: Kind, picture_file: PictureFile, ignoring: Collection[str]
) -> bool:
    """Whether the file is a valid object of this kind, and no other source adds to it or corrects it."""
    header, original = picture_file.header, picture_file.original
    if not (header and original.valid_as is kind):
        return False
    own, calibration = merge([header], Station()).facts, original.calibration
    if calibration and isinstance(own.pixel_spacing, Spacing) and calibration.contradicts(own.pixel_spacing):
        return False
    return all(
        facts[name] == own[name] for name, row in FACTS.items() if row.is_content and name not in ignoring
    )


def _why_no_source(kind: Kind, picture_file: PictureFile) -> str:
    original = picture_file.original
    if not original.sop_instance_uid:
        return "" if kind.spec.source else "only an X-ray has a For Processing source"
    if original.series_uid and original.study_uid and _names_patient(picture_file):
        return ""
    return "the DICOM file lacks its patient ID or a valid UID, so it cannot be sent itself; leave this out"


def _names_patient(picture_file: PictureFile) -> bool:
    return bool(picture_file.header and "patient-id" in picture_file.header.values)


def patient_in(facts: Facts, issuer: str = "") -> Patient:
    """The patient whom the facts describe. `issuer` stands where they name none."""
    return Patient(
        facts.patient_id,
        facts.patient_name,
        facts.birth_date,
        facts.sex,
        facts.patient_comments,
        facts.issuer or issuer,
    )


def _study(facts: Facts, day: date, station: Station) -> Study:
    return Study(
        facts.study_date or day,
        facts.study_time or time(),
        facts.accession,
        facts.study_id,
        facts.study_uid,
        facts.study_description,
        facts.referring_physician,
        station.institution,
        station.issuer,
    )


def _notation_used(facts: Facts, source: Source | None) -> Notation:
    """The notation in which the teeth were typed, so that they can be shown in it."""
    return (
        (source.notation or only_notation(source.values["tooth"])) if source and facts.tooth else Notation.FDI
    )


def _equipment(original: Original, sensor: Sensor | None, station: Station) -> Equipment:
    equipment = sensor.equipment if sensor and not original.equipment.manufacturer else original.equipment
    return equipment._replace(institution=equipment.institution or station.institution)
