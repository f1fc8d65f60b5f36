"""From merged facts and a file's header to a job, or to everything that stands in its way."""

from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import replace
from datetime import datetime, time

from progeny_publish.inputs.entries import Entry
from progeny_publish.inputs.merging import Merged, merge
from progeny_publish.inputs.pictures import Survey
from progeny_publish.inputs.sensors import choose_sensor, sensor_spacing
from progeny_publish.model.anatomy import Anatomy, locate
from progeny_publish.model.config import Config, Sensor, Station
from progeny_publish.model.dates import Moment
from progeny_publish.model.edits import Edits
from progeny_publish.model.errors import InputError, PictureError, UnfinishedInputError
from progeny_publish.model.facts import Facts, FactsError, Fault, Source
from progeny_publish.model.job import Equipment, Job, Kind, Original, Patient, Study
from progeny_publish.model.marks import carry
from progeny_publish.model.orientation import Orientation, Size, Turn
from progeny_publish.model.outcome import WARNING
from progeny_publish.model.picture import Page, Spacing, check_size
from progeny_publish.model.schedule import Appointment
from progeny_publish.model.teeth import Notation, parse_teeth

MISSING = {
    "patient-id": "the patient's ID (--patient-id)",
    "tooth": "the teeth (--tooth, or --view, or --region with --side)",
    "side": "the side of the region (--side)",
    "pixel-spacing": "the pixel size in millimetres (--pixel-spacing, or a <Sensor> in PACS.xml)",
    "source-orientation": "the orientation of this occlusal picture (--source-orientation)",
}
# These say how to publish an object, not what is in it.
_NOT_CONTENT = (
    "date_order",
    "notation",
    "kind",
    "page",
    "upright",
    "ignore_exif_orientation",
    "with_source",
    "marks",
)


class Resolver:
    """Settles one page. It goes on after a fault, so that one run reports them all."""

    def __init__(self, entry: Entry, survey: Survey, page: Page, merged: Merged, config: Config) -> None:
        self._entry, self._survey, self._page, self._config = entry, survey, page, config
        self._facts, self._origins = merged.facts, merged.origins
        self._faults = list(merged.faults)
        self._notes: list[str] = []
        self._settled = set(merged.origins)  # given, or else at fault already

    def job(self, appointment: Appointment | None, notes: list[str]) -> Job:
        facts, station, original = self._facts, self._config.station, self._survey.original
        exif_turn = self._exif_turn()
        size = exif_turn.size(self._page.size)
        sensor = self._sensor(size)
        kind = facts.kind or (sensor.kind if sensor else Kind.XRAY)
        as_is = kind is Kind.XRAY and self._header_says_it_all()
        self._require("patient-id", not facts.patient_id)
        anatomy = self._anatomy(required=kind is Kind.XRAY and not as_is)
        spacing = self._spacing(kind, sensor, size, exif_turn)
        edits, orientation = self._oriented(self._edits(size, kind), anatomy, kind)
        taken = self._taken()
        study_day = facts.study_date or taken.day
        if facts.birth_date and facts.birth_date > min(taken.day, study_day):
            self._fault(
                "birth-date",
                f"the patient was not yet born on {min(taken.day, study_day)}, the day of the picture",
            )
        if facts.with_source and (problem := _why_no_source(kind, self._survey, facts)):
            self._fault("with-source", problem)
        if self._faults:
            raise FactsError(self._faults)

        if appointment:
            self._notes += appointment.notes
            if appointment.day not in (None, taken.day):
                self._notes.append(
                    f"{WARNING}the worklist entry is for {appointment.day}, the picture of {taken.day}"
                )
        if original and self._origins.get("pixel-spacing") is not self._survey.header:
            original = original._replace(calibration=None)
        header_has_patient = self._survey.header and "patient-id" in self._survey.header.values
        job = Job(
            file=self._entry.file,
            stamp=self._survey.stamp,
            page=self._page.position,
            pages=len(self._survey.pages),
            exif_turn=exif_turn,
            kind=kind,
            patient=Patient(
                facts.patient_id,
                facts.patient_name,
                facts.birth_date,
                facts.sex,
                facts.patient_comments,
                facts.issuer or ("" if header_has_patient else station.issuer),
            ),
            study=Study(
                study_day,
                facts.study_time or time(),
                facts.accession,
                facts.study_id,
                facts.study_uid,
                facts.study_description,
                facts.referring_physician,
                station.institution,
            ),
            taken=taken,
            taken_is_file_time=not (facts.taken or self._page.taken),
            physician=facts.physician,
            request=appointment.request if appointment else original.request if original else None,
            anatomy=anatomy,
            notation=facts.notation or _notation_used(self._origins.get("tooth")),
            equipment=_equipment(original, sensor, station),
            sensor_bits=sensor.bits_stored if sensor and not original else None,
            source_spacing=spacing,
            source_orientation=orientation,
            edits=edits,
            burned_in=facts.burned_in,
            with_source=facts.with_source,
            marks=(),
            original=original,
            as_is=as_is and not edits,
            notes=(*notes, *self._survey.notes, *self._notes),
        )
        return self._with_marks(job)

    def _fault(self, fact: str, message: str, *, unfinished: bool = False) -> None:
        source = self._origins.get(fact)
        where = source.locate(fact) if source else self._entry.where
        if source and source.is_shared:  # a flag is right or wrong only for a given picture
            where = f"{self._entry.where}, {where}"
        self._faults.append(Fault(where, message, unfinished=unfinished))

    @contextmanager
    def _blaming(self, fact: str) -> Iterator[None]:
        try:
            yield
        except (InputError, PictureError) as error:
            self._fault(fact, str(error))

    def _require(self, fact: str, absent: bool, hint: str = "") -> None:
        if absent and fact not in self._settled:
            where = f"{self._entry.row}, column {fact}" if self._entry.row else self._entry.where
            self._faults.append(Fault(where, f"missing {MISSING[fact]}{hint}", fact))

    def _header_says_it_all(self) -> bool:
        header, original = self._survey.header, self._survey.original
        if not (header and original and original.complete):
            return False
        own = merge([header], Station()).facts
        return self._facts._replace(**{name: getattr(own, name) for name in _NOT_CONTENT}) == own

    def _exif_turn(self) -> Turn:
        if self._page.exif_turn is not Turn.NONE and self._facts.ignore_exif_orientation:
            self._notes.append("the file's EXIF orientation was ignored")
            return Turn.NONE
        return self._page.exif_turn

    def _sensor(self, size: Size) -> Sensor | None:
        if self._survey.original and self._facts.pixel_spacing and not self._facts.sensor:
            return None
        with self._blaming("sensor"):
            sensor = choose_sensor(self._config.sensors, self._facts, size)
            if sensor and sensor.size not in (None, size, size[::-1]) and not self._facts.pixel_spacing:
                self._notes.append(
                    f"{WARNING}{size[0]} x {size[1]} pixels is not the size of sensor {sensor.name}; "
                    "if the picture was resized, its pixel size is wrong"
                )
            return sensor
        self._settled.add("pixel-spacing")
        return None

    def _anatomy(self, *, required: bool) -> Anatomy | None:
        facts = self._facts
        placed = any(fact in self._origins for fact in ("tooth", "region", "view"))
        self._require("tooth", required and not placed)
        self._require("side", bool(facts.region) and not (facts.tooth or facts.view or facts.side))
        with self._blaming("tooth" if facts.tooth else "view"):
            return locate(facts.tooth, facts.region, facts.view, facts.side, facts.jaw)
        return None

    def _spacing(self, kind: Kind, sensor: Sensor | None, size: Size, exif_turn: Turn) -> Spacing | None:
        given = self._facts.pixel_spacing
        from_dpi = self._page.spacing and self._page.spacing.turned(exif_turn)
        if kind is Kind.PHOTO:
            self._notes += ["a photo has no true scale, so the pixel size is left out"] * bool(given)
            return None
        if given == "file":
            if not (from_dpi and from_dpi.typical):
                stated = f"gives pixels of {from_dpi}, which no sensor has" if from_dpi else "is not stated"
                self._fault("pixel-spacing", f"the file's resolution {stated}; give the size in millimetres")
            return from_dpi
        spacing = given or (sensor_spacing(sensor, size, exif_turn) if sensor else None)
        hint = f"; the file's resolution says {from_dpi}: if that is true, use --pixel-spacing file"
        self._require(
            "pixel-spacing", kind is Kind.XRAY and not spacing, hint * bool(from_dpi and from_dpi.typical)
        )
        if spacing and not spacing.typical:
            self._notes.append(f"{WARNING}pixels of {spacing} are unusual for an intra-oral X-ray")
        return spacing

    def _edits(self, size: Size, kind: Kind) -> Edits:
        facts = self._facts
        scale = None if facts.scale == 1 else facts.scale
        edits = Edits(size, facts.crop, scale, facts.rotate + facts.flip, facts.invert, facts.window)
        if (crop := edits.crop) and (crop.x + crop.width > size[0] or crop.y + crop.height > size[1]):
            self._fault("crop", f"the crop reaches outside the {size[0]} x {size[1]} picture")
        if scale:
            with self._blaming("scale"):
                check_size(edits.scaled_size)
        if edits.window and kind is not Kind.XRAY and (kind is Kind.PHOTO or self._page.colour):
            self._fault("window", "a colour picture cannot have a window")
        return edits

    def _oriented(
        self, edits: Edits, anatomy: Anatomy | None, kind: Kind
    ) -> tuple[Edits, Orientation | None]:
        """The edits with any upright turn, and the source's orientation."""
        known = self._facts.source_orientation
        mounting = anatomy.mounting if anatomy else None
        placed = bool(anatomy and (anatomy.teeth or anatomy.region))
        if self._facts.upright:
            upright = known.turn_towards(mounting) if known and mounting else None
            if edits.turns:
                self._fault("upright", "it chooses the turn itself, so leave out --rotate and --flip")
            elif not known:
                self._fault("upright", "it needs to know how the picture lies now; add --source-orientation")
            elif upright is None and (placed or kind is not Kind.XRAY):
                self._fault("upright", f"no turn brings {known} to a standard mounting for these teeth")
            elif upright and upright is not Turn.NONE:
                edits = replace(edits, turns=(upright,))
        if kind is not Kind.XRAY:
            return edits, known
        if known is None:
            self._require("source-orientation", placed and not mounting)
            return edits, mounting and mounting.turned(edits.turn.inverse)
        if mounting and known.turn_towards(mounting) is not edits.turn:
            self._notes.append(
                f"its orientation {known.turned(edits.turn)} is not the standard mounting, {mounting}"
            )
        return edits, known

    def _taken(self) -> Moment:
        if self._facts.taken:
            return self._facts.taken
        if self._page.taken:
            self._notes.append("the time taken is from the file's metadata")
            return self._page.taken
        self._notes.append("the time taken is the file's modification time")
        modified = datetime.fromtimestamp(max(self._survey.stamp.modified_ns // 10**9, 86400))
        return Moment(modified.date(), modified.time())

    def _with_marks(self, job: Job) -> Job:
        if self._facts.marks is None:
            return job
        from progeny_publish.inputs.marks_files import read_marks

        try:
            return replace(
                job, marks=carry(read_marks(self._facts.marks, job), job.edits, job.source_spacing)
            )
        except InputError as error:
            self._fault(
                "marks", f"{self._facts.marks}: {error}", unfinished=isinstance(error, UnfinishedInputError)
            )
            raise FactsError(self._faults) from None


def _why_no_source(kind: Kind, survey: Survey, facts: Facts) -> str:
    if survey.original and survey.header:
        if not (
            survey.original.sop_instance_uid and survey.original.series_uid and survey.original.study_uid
        ):
            return "the DICOM file lacks UIDs, so it cannot be sent itself"
        if survey.header.values.get("patient-id") != facts.patient_id:
            return "the DICOM file has no patient ID, so it cannot be sent itself"
        return ""
    return "" if kind is Kind.XRAY else "only an X-ray has a For Processing source"


def _notation_used(source: Source | None) -> Notation:
    """To show teeth as they were typed, where no notation is set and the list read in one alone."""
    with suppress(InputError):
        if source and not source.notation and parse_teeth(source.values["tooth"], Notation.UNIVERSAL):
            return Notation.UNIVERSAL
    return Notation.FDI


def _equipment(original: Original | None, sensor: Sensor | None, station: Station) -> Equipment:
    equipment = sensor.equipment if sensor else Equipment()
    if original and (original.equipment.manufacturer or not sensor):
        equipment = original.equipment
    return equipment._replace(institution=equipment.institution or station.institution)
