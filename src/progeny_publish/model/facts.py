"""The table of facts. Options, sidecar keys, manifest columns and prompts all come from it.

`--help` reads this table, so it imports no parser: a row names its parser, which loads when first used.
"""

from __future__ import annotations

from enum import Enum, auto
from functools import cache
from typing import TYPE_CHECKING, Any, Literal, NamedTuple

from progeny_publish.model.kinds import Kind

if TYPE_CHECKING:
    from collections.abc import Mapping
    from datetime import date, time
    from pathlib import Path

    from progeny_publish.model.dental.anatomy import Region, View
    from progeny_publish.model.dental.orientation import Orientation, Turn
    from progeny_publish.model.dental.teeth import Jaw, Notation, Side, Tooth
    from progeny_publish.model.dental.views import Projection
    from progeny_publish.model.edits import Crop
    from progeny_publish.model.picture import Spacing, Window
    from progeny_publish.model.values.dates import DateOrder, Moment


class Section(Enum):
    """A heading in `--help`, in the order shown."""

    OPTIONS = "Options"
    COMMON = "Everyday options"
    WHERE = "Where"
    WHO = "Who"
    VISIT = "Visit"
    WHAT = "What"
    EXPOSURE = "Exposure"
    EDITS = "Edits, applied in this order"
    ORIENTATION = "Orientation"
    COMPANIONS = "Companions"
    RUNNING = "Running"


class Asked(Enum):
    """When a question is asked, and how many pictures one answer serves."""

    FOR_EACH_PICTURE = auto()
    FOR_EACH_SIZE = auto()  # Pictures of one size come from one sensor.
    FOR_ALL = auto()
    WITH_PATIENT_ID = auto()  # Asked after the patient ID, and may be skipped.


class Question(NamedTuple):
    """How a missing fact is asked for. A `{}` in the words stands for the file names."""

    words: str
    asked: Asked = Asked.FOR_EACH_PICTURE
    hint: str = ""


class Fact(NamedTuple):
    """One row of the table. The fact's name is that of its field in `Facts`, with `-` for `_`."""

    section: Section
    metavar: str  # Empty for a switch. Choices are written `a|b`, and the shell completes them.
    help: str
    parser: str  # For `lazy_import`: a function of the text, and of the convention if there is one.
    default: object = None  # The value when no source gives the fact.
    convention: Literal["notation", "date-order", ""] = ""  # The fact that says how to read this one.
    doubt: str = ""  # For `lazy_import`: a function that gives a warning if the text has a second reading.
    aliases: tuple[str, ...] = ()  # Sidecars and manifests may use these names too.
    completions: str = ""  # For `lazy_import`: the values that shell completion offers.
    is_list: bool = False  # A sidecar may give it as a JSON list.
    repeatable: bool = False  # A repeated option adds to the list.
    missing: str = ""  # What an error says after "missing" when the fact is needed but not given.
    question: Question | None = None
    keyword: str = ""  # The DICOM attribute from which a file's header supplies the fact.
    series_key: str = ""  # The fact's key in the derived Series Instance UID. Never change a released key.
    instance_key: str = ""  # The same for the derived SOP Instance UID.
    is_content: bool = True  # False if giving the fact does not, by itself, make a DICOM file be rebuilt.
    warns_if_overruled: bool = False  # Warn when a higher-ranking source gives another value.
    is_personal: bool = False  # The value must stay out of logs.

    def __get__(self, facts: object, owner: type) -> object:
        """As a descriptor, the row supplies its default to any `Facts` that was given no value."""
        return self.default


def fact(section: Section, metavar: str, help: str, parser: str, **columns: Any) -> Any:
    """A row, typed so that it can stand for the fact's value in `Facts`."""
    return Fact(section, metavar, help, parser, **columns)


NAME_PARSER = "model.values.names:person_name"
NAME_DOUBT = "model.values.names:name_doubt"
TEXT_PARSER = "model.values.text:long_string"
SWITCH_PARSER = "model.values.text:boolean"


class Facts:
    """All that can be said about a picture, once parsed. Questions are asked in the order of the rows."""

    # The patient
    patient_id: str = fact(
        Section.COMMON,
        "ID",
        "The patient's number in the PACS.",
        "model.values.parsers:long_identifier",
        missing="the patient's ID (--patient-id)",
        question=Question("Patient ID", Asked.FOR_ALL),
        keyword="PatientID",
        is_personal=True,
        default="",
    )
    patient_name: str = fact(
        Section.COMMON,
        "NAME",
        '"Doe, Jane" or Doe^Jane.',
        NAME_PARSER,
        doubt=NAME_DOUBT,
        aliases=("patients-name",),
        question=Question("Name (Family, Given; Enter to skip)", Asked.WITH_PATIENT_ID),
        keyword="PatientName",
        is_personal=True,
        default="",
    )
    family_name: str = fact(
        Section.WHO,
        "NAME",
        "With --given-name, in place of --patient-name.",
        "model.values.names:name_part",
        is_content=False,
        is_personal=True,
        default="",
    )
    given_name: str = fact(
        Section.WHO,
        "NAME",
        "The patient's given name.",
        "model.values.names:name_part",
        is_content=False,
        is_personal=True,
        default="",
    )
    birth_date: date | None = fact(
        Section.WHO,
        "DATE",
        "Such as 1980-04-25.",
        "model.values.dates:parse_birth_date",
        convention="date-order",
        aliases=("dob", "date-of-birth", "patient-birth-date"),
        question=Question("Birth date (Enter to skip)", Asked.WITH_PATIENT_ID),
        keyword="PatientBirthDate",
        is_personal=True,
    )
    sex: str = fact(
        Section.WHO,
        "M|F|O",
        "The patient's sex.",
        "model.values.parsers:parse_sex",
        aliases=("gender", "patient-sex"),
        keyword="PatientSex",
        warns_if_overruled=True,
        default="",
    )
    patient_comments: str = fact(
        Section.WHO,
        "TEXT",
        "Free text about the patient.",
        "model.values.text:long_text",
        keyword="PatientComments",
        is_personal=True,
        default="",
    )
    issuer: str = fact(
        Section.WHO,
        "TEXT",
        "Who issued the patient ID.",
        TEXT_PARSER,
        keyword="IssuerOfPatientID",
        default="",
    )
    former_id: str = fact(
        Section.WHO,
        "ID",
        "A DICOM file's ID, which --patient-id replaces.",
        "model.values.parsers:long_identifier",
        is_content=False,
        is_personal=True,
        default="",
    )

    # The visit
    taken: Moment | None = fact(
        Section.VISIT,
        "DATE[TIME]",
        "When the picture was taken (else from its file).",
        "model.values.dates:parse_moment",
        convention="date-order",
        aliases=("date-taken",),
    )
    accession: str = fact(
        Section.VISIT,
        "NUMBER",
        "The order's accession number.",
        "model.values.parsers:short_identifier",
        aliases=("accession-number",),
        keyword="AccessionNumber",
        instance_key="accession",
        warns_if_overruled=True,
        is_personal=True,
        default="",
    )
    study_id: str = fact(
        Section.VISIT,
        "ID",
        "The study's short ID.",
        "model.values.parsers:short_identifier",
        keyword="StudyID",
        instance_key="study_id",
        default="",
    )
    study_uid: str = fact(
        Section.VISIT,
        "UID",
        "Add to this existing study.",
        "model.values.text:uid",
        aliases=("study-instance-uid",),
        keyword="StudyInstanceUID",
        warns_if_overruled=True,
        default="",
    )
    study_date: date | None = fact(
        Section.VISIT,
        "DATE",
        "When the study began (else the day taken).",
        "model.values.parsers:parse_study_date",
        convention="date-order",
        keyword="StudyDate",
    )
    study_time: time | None = fact(
        Section.VISIT,
        "TIME",
        "At what time it began (else 00:00).",
        "model.values.dates:parse_clock",
        keyword="StudyTime",
    )
    study_description: str = fact(
        Section.VISIT,
        "TEXT",
        "What the study is.",
        TEXT_PARSER,
        keyword="StudyDescription",
        instance_key="study_description",
        default="",
    )
    physician: str = fact(
        Section.VISIT,
        "NAME",
        "The dentist in charge.",
        NAME_PARSER,
        doubt=NAME_DOUBT,
        keyword="PerformingPhysicianName",
        series_key="physician",
        default="",
    )
    referring_physician: str = fact(
        Section.VISIT,
        "NAME",
        "Who ordered it.",
        NAME_PARSER,
        doubt=NAME_DOUBT,
        keyword="ReferringPhysicianName",
        instance_key="referring_physician",
        default="",
    )
    date_order: DateOrder | None = fact(
        Section.VISIT,
        "dmy|mdy",
        "How to read 03/04/2015.",
        "model.values.parsers:parse_date_order",
        is_content=False,
    )

    # The place in the mouth
    tooth: tuple[Tooth, ...] = fact(
        Section.COMMON,
        "LIST",
        "The teeth shown, such as 46,47 or 14-17.",
        "model.dental.teeth:parse_teeth",
        convention="notation",
        aliases=("teeth", "tooth-number"),
        is_list=True,
        repeatable=True,
        missing="the teeth (--tooth, or --view, or --region with --side; --everything sends it without)",
        question=Question(
            "Teeth shown in {}",
            hint="Give teeth such as 46,47 or 14-17, or a view such as right-molar-bitewing.",
        ),
        default=(),
    )
    notation: Notation | None = fact(
        Section.COMMON,
        "NAME",
        "How teeth are numbered: fdi, universal or palmer.",
        "model.values.parsers:parse_notation",
        completions="model.dental.teeth:Notation",
        aliases=("tooth-notation",),
        question=Question(
            "Notation (fdi/universal)",
            Asked.FOR_ALL,
            hint="These numbers name different teeth in FDI and Universal notation.",
        ),
        is_content=False,
    )
    view: View | Projection | None = fact(
        Section.COMMON,
        "NAME",
        "Instead of teeth: left-bitewing, fmx, orthodontic.",
        "model.dental.views:parse_view",
        completions="model.dental.views:VIEW_NAMES",
        missing="the view (--view lateral-facing-right, lateral-facing-left or frontal)",
        question=Question(
            "View of {}",
            hint="A cephalogram is lateral-facing-right, lateral-facing-left or frontal.",
        ),
    )
    region: Region | None = fact(
        Section.WHAT,
        "NAME",
        "With --side: canine, first-molar, ...",
        "model.dental.anatomy:parse_region",
        completions="model.dental.anatomy:REGIONS",
    )
    side: Side | None = fact(
        Section.WHAT,
        "right|left|both",
        "The patient's side.",
        "model.values.parsers:parse_side",
        aliases=("laterality", "image-laterality"),
        missing="the side of the region (--side)",
        question=Question("The patient's side in {} (right/left/both)"),
    )
    jaw: Jaw | None = fact(
        Section.WHAT, "upper|lower|both", "The jaw of a region.", "model.values.parsers:parse_jaw"
    )

    # Which way up the picture lies
    source_orientation: Orientation | None = fact(
        Section.ORIENTATION,
        "X,Y",
        "Where the right and bottom edges point: H,A.",
        "model.dental.orientation:parse_orientation",
        is_list=True,
        missing="the orientation of this occlusal picture (--source-orientation)",
        question=Question(
            "Orientation of {}",
            hint="Occlusal, with the patient's right on the left: front teeth down is L,A; up is L,P.",
        ),
        keyword="PatientOrientation",
        warns_if_overruled=True,
    )
    as_mounted: bool = fact(
        Section.ORIENTATION,
        "",
        "Standard mounting, whatever a header says.",
        SWITCH_PARSER,
        is_content=False,
        default=False,
    )
    upright: bool = fact(
        Section.ORIENTATION,
        "",
        "Turn from there to standard mounting.",
        SWITCH_PARSER,
        is_content=False,
        default=False,
    )
    ignore_exif_orientation: bool = fact(
        Section.ORIENTATION, "", "Take the pixels as stored.", SWITCH_PARSER, is_content=False, default=False
    )

    # The picture and its device
    pixel_spacing: Spacing | Literal["file"] | None = fact(
        Section.COMMON,
        "MM",
        "Pixel size, or V,H, or 'file' to trust its dpi.",
        "model.values.parsers:parse_pixel_spacing",
        doubt="model.values.pixel_sizes:pixel_size_doubt",
        aliases=("pixel-size", "imager-pixel-spacing"),
        is_list=True,
        missing="the pixel size in millimetres (--pixel-spacing, or a <Sensor> in PACS.xml)",
        question=Question(
            "Pixel size of {} in mm",
            Asked.FOR_EACH_SIZE,
            hint="The sensor's data sheet gives its pixel size, such as 0.019.",
        ),
        warns_if_overruled=True,
    )
    kind: Kind | None = fact(
        Section.WHAT,
        "KIND",
        f"One of {', '.join(Kind)}.",
        "model.values.parsers:parse_kind",
        completions="model.kinds:Kind",
        warns_if_overruled=True,
        is_content=False,
    )
    everything: bool = fact(
        Section.WHAT,
        "",
        "Also PDFs, STLs, and pictures without teeth or scale.",
        SWITCH_PARSER,
        is_content=False,
        default=False,
    )
    sensor: str = fact(
        Section.WHAT,
        "NAME",
        "The sensor or camera in PACS.xml.",
        TEXT_PARSER,
        warns_if_overruled=True,
        default="",
    )
    page: int | None = fact(
        Section.WHAT,
        "NUMBER",
        "Only this page of a multi-page file.",
        "model.values.parsers:parse_page",
        is_content=False,
    )
    encoding: str = fact(
        Section.WHAT,
        "NAME",
        "Of a manifest or header, such as windows-1251.",
        "model.values.encodings:parse_encoding",
        is_content=False,
        default="",
    )
    burned_in: bool = fact(
        Section.WHAT,
        "",
        "The pixels show the patient's name and the date.",
        SWITCH_PARSER,
        keyword="BurnedInAnnotation",
        instance_key="burned_in",
        default=False,
    )
    revision: str = fact(
        Section.WHAT,
        "NUMBER",
        "New UIDs, for a picture that was withdrawn.",
        "model.values.parsers:short_identifier",
        instance_key="revision",
        is_content=False,
        default="",
    )

    # The exposure. These rows have no `keyword`, so that a header's values stay out of the UIDs.
    kvp: float | None = fact(
        Section.EXPOSURE,
        "KV",
        "Tube voltage, such as 70 or 70kV.",
        "model.values.parsers:parse_kvp",
        aliases=("kv", "tube-voltage"),
        instance_key="kvp",
    )
    tube_current: float | None = fact(
        Section.EXPOSURE,
        "MA",
        "Such as 7 or 7mA.",
        "model.values.parsers:parse_tube_current",
        aliases=("x-ray-tube-current",),
        instance_key="tube_current",
    )
    exposure_time: float | None = fact(
        Section.EXPOSURE,
        "TIME",
        "With its unit, such as 0.12s or 120ms.",
        "model.values.parsers:parse_exposure_time",
        instance_key="exposure_time",
    )
    dose_area_product: float | None = fact(
        Section.EXPOSURE,
        "DOSE",
        "With its unit, such as 35mGycm2.",
        "model.values.parsers:parse_dose_area_product",
        aliases=("dap",),
        instance_key="dose_area_product",
    )
    operator: str = fact(
        Section.EXPOSURE,
        "NAME",
        "Who made the exposure.",
        NAME_PARSER,
        doubt=NAME_DOUBT,
        aliases=("operators-name",),
        series_key="operator",
        default="",
    )

    # Edits
    crop: Crop | None = fact(
        Section.EDITS,
        "X,Y,W,H",
        "Keep this part, in pixels.",
        "model.edits:parse_crop",
        is_list=True,
        warns_if_overruled=True,
    )
    scale: float | None = fact(
        Section.EDITS, "FACTOR", "Resize; measurements stay true.", "model.edits:parse_scale"
    )
    rotate: tuple[Turn, ...] = fact(
        Section.EDITS,
        "90|180|270",
        "Turn clockwise.",
        "model.edits:parse_rotations",
        is_list=True,
        repeatable=True,
        warns_if_overruled=True,
        default=(),
    )
    flip: tuple[Turn, ...] = fact(
        Section.EDITS,
        "horizontal|vertical",
        "Mirror.",
        "model.edits:parse_flips",
        aliases=("mirror",),
        is_list=True,
        repeatable=True,
        warns_if_overruled=True,
        default=(),
    )
    invert: bool = fact(Section.EDITS, "", "Swap black and white.", SWITCH_PARSER, default=False)
    window: Window | None = fact(
        Section.EDITS,
        "C,W",
        "Brightness and contrast, as centre and width.",
        "model.picture:parse_window",
        is_list=True,
    )

    # Objects that go with the image
    with_source: bool = fact(
        Section.COMPANIONS,
        "",
        "Also send the unedited picture.",
        SWITCH_PARSER,
        is_content=False,
        default=False,
    )
    marks: Path | None = fact(
        Section.COMPANIONS,
        "FILE",
        "Also send these marks, as Spatial Fiducials.",
        "model.values.parsers:parse_path",
        is_content=False,
    )

    def __init__(self, values: Mapping[str, object]) -> None:
        """`values` holds the facts that were given, by name."""
        vars(self).update({field_of(name): value for name, value in values.items()})

    def __getitem__(self, name: str) -> Any:
        return getattr(self, field_of(name))

    def without(self, name: str) -> Facts:
        return Facts({field: value for field, value in vars(self).items() if field != field_of(name)})


@cache  # The facts of a large batch then share their keys.
def field_of(name: str) -> str:
    """The field of `Facts` that holds the fact of this name."""
    return name.replace("-", "_")


FACTS: dict[str, Fact] = {
    field.replace("_", "-"): row for field, row in vars(Facts).items() if isinstance(row, Fact)
}
