"""From merged facts and a file's header to a job, or to everything that stands in its way."""

from dataclasses import replace
from datetime import date, datetime, time

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.findings import Findings
from progeny_publish.inputs.geometry import settle_anatomy, settle_edits, settle_source_orientation
from progeny_publish.inputs.merging import Merged, merge
from progeny_publish.inputs.overruling import report_overruled
from progeny_publish.inputs.pictures import Survey
from progeny_publish.inputs.sensors import settle_calibration, settle_sensor, settle_spacing
from progeny_publish.model.config import Config, Sensor, Station
from progeny_publish.model.dates import Moment
from progeny_publish.model.facts import Facts, Source
from progeny_publish.model.job import Equipment, Job, Kind, Original, Patient, Study
from progeny_publish.model.marks import carry
from progeny_publish.model.orientation import Turn
from progeny_publish.model.picture import Page, Spacing
from progeny_publish.model.schedule import Appointment
from progeny_publish.model.teeth import Notation, only_notation

# These say how to publish an object, not what is in it.
_NOT_CONTENT = (
    *("date_order", "notation", "kind", "page"),
    *("upright", "ignore_exif_orientation", "with_source", "marks"),
)
_EARLIEST_FILE_TIME = 86400  # Windows cannot place an earlier one in its time zone


def resolve(
    entry: Entry,
    survey: Survey,
    page: Page,
    merged: Merged,
    config: Config,
    appointment: Appointment | None,
    notes: list[str],
) -> Job:
    """Raises FactsError with every fault."""
    facts, original, station = merged.facts, survey.original, config.station
    findings = Findings(entry, merged, [*notes, *survey.notes])
    findings.require("patient-id")
    exif_turn = _exif_turn(facts, findings, page)
    size = exif_turn.size(page.size)
    knows_its_device = original and facts.pixel_spacing and not facts.sensor
    sensor = None if knows_its_device else settle_sensor(facts, findings, config.sensors, page)
    kind = facts.kind or (sensor.kind if sensor else Kind.XRAY)
    unchanged = kind is Kind.XRAY and _header_says_it_all(facts, survey)
    anatomy = settle_anatomy(facts, findings, required=kind is Kind.XRAY and not unchanged)
    report_overruled(merged, findings, anatomy)
    spacing = settle_spacing(facts, findings, kind, sensor, page, exif_turn)
    original = original and original._replace(
        calibration=settle_calibration(merged, findings, survey, spacing)
    )
    edits = settle_edits(facts, findings, size, anatomy)
    orientation = settle_source_orientation(facts, findings, kind, anatomy, edits.turn)
    taken = _taken(facts, findings, page, survey, appointment)
    if edits.window and kind is Kind.PHOTO:
        findings.fault("window", "a photo cannot have a window")
    if facts.with_source and (problem := _why_no_source(kind, survey)):
        findings.fault("with-source", problem)
    findings.raise_faults()

    job = Job(
        file=entry.file,
        stamp=survey.stamp,
        page=page.position,
        pages=len(survey.pages),
        exif_turn=exif_turn,
        kind=kind,
        patient=_patient(facts, "" if _names_patient(survey) else station.issuer),
        study=_study(facts, taken.day, station),
        taken=taken,
        taken_is_file_time=not (facts.taken or page.taken),
        physician=facts.physician,
        request=appointment.request if appointment else original and original.request,
        anatomy=anatomy,
        notation=facts.notation or _notation_used(merged.origins.get("tooth")),
        equipment=_equipment(original, sensor, station),
        sensor_bits=sensor.bits_stored if sensor and not original else None,
        source_spacing=spacing,
        source_orientation=orientation,
        edits=edits,
        burned_in=facts.burned_in,
        with_source=facts.with_source,
        marks=(),
        original=original,
        as_is=unchanged and not edits,
        notes=tuple(dict.fromkeys(findings.notes)),
    )
    if facts.marks:
        from progeny_publish.inputs.marks_files import read_marks

        with findings.blaming("marks", f"{facts.marks}: "):
            job = replace(job, marks=carry(read_marks(facts.marks, job), edits, spacing))
        findings.raise_faults()
    return job


def _exif_turn(facts: Facts, findings: Findings, page: Page) -> Turn:
    if page.exif_turn is not Turn.NONE and facts.ignore_exif_orientation:
        findings.notes.append("the file's EXIF orientation was ignored")
        return Turn.NONE
    return page.exif_turn


def _header_says_it_all(facts: Facts, survey: Survey) -> bool:
    if not (survey.header and survey.original and survey.original.complete):
        return False
    own, calibration = merge([survey.header], Station()).facts, survey.original.calibration
    if calibration and isinstance(own.pixel_spacing, Spacing) and calibration.contradicts(own.pixel_spacing):
        return False
    return facts._replace(**{name: getattr(own, name) for name in _NOT_CONTENT}) == own


def _taken(
    facts: Facts, findings: Findings, page: Page, survey: Survey, appointment: Appointment | None
) -> Moment:
    taken = facts.taken or page.taken
    if not facts.taken:
        origin = "from the file's metadata" if taken else "the file's modification time"
        findings.notes.append(f"the time taken is {origin}")
    if taken is None:
        modified = datetime.fromtimestamp(max(survey.stamp.modified_ns // 10**9, _EARLIEST_FILE_TIME))
        taken = Moment(modified.date(), modified.time())
    earliest = min(taken.day, facts.study_date or taken.day)
    if facts.birth_date and facts.birth_date > earliest:
        findings.fault("birth-date", f"the patient was not yet born on {earliest}, the day of the picture")
    if appointment and appointment.day not in (None, taken.day):
        findings.warn(f"the worklist entry is for {appointment.day}, the picture of {taken.day}")
    return taken


def _why_no_source(kind: Kind, survey: Survey) -> str:
    original = survey.original
    if not (original and original.sop_instance_uid):
        return "" if kind is Kind.XRAY else "only an X-ray has a For Processing source"
    if original.series_uid and original.study_uid and _names_patient(survey):
        return ""
    return "the DICOM file lacks its patient ID or a UID, so it cannot be sent itself"


def _names_patient(survey: Survey) -> bool:
    return bool(survey.header and "patient-id" in survey.header.values)


def _patient(facts: Facts, issuer: str) -> Patient:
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
    )


def _notation_used(source: Source | None) -> Notation:
    """To show teeth as they were typed, where no notation is set."""
    return (source.notation or only_notation(source.values["tooth"])) if source else Notation.FDI


def _equipment(original: Original | None, sensor: Sensor | None, station: Station) -> Equipment:
    equipment = sensor.equipment if sensor else Equipment()
    if original and (original.equipment.manufacturer or not sensor):
        equipment = original.equipment
    return equipment._replace(institution=equipment.institution or station.institution)
