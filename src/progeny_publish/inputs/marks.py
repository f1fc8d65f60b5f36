"""Reading marks from a JSON file, or from a Spatial Fiducials object that refers to the unedited picture."""

from dataclasses import replace
from io import BytesIO
from pathlib import Path
from typing import TYPE_CHECKING, Any

from progeny_publish.inputs.text_files import MIB, parse_json, read_bytes, to_text
from progeny_publish.model.dental.orientation import Turn
from progeny_publish.model.dental.teeth import Code
from progeny_publish.model.edits import Edits
from progeny_publish.model.errors import InputError, PublishError, reason
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import FIDUCIALS_CLASS
from progeny_publish.model.marks import Mark, parse_shape
from progeny_publish.model.values.text import (
    key_of,
    long_string,
    nearest,
    number,
    quoted,
    short_string,
    short_text,
    tidy,
)
from progeny_publish.pictures.reading import read_source

if TYPE_CHECKING:
    from pydicom import Dataset

_MAX_BYTES = 4 * MIB
_EXAMPLE = '{"marks": [{"id": "apex", "shape": "POINT", "points": [[412.5, 980.5]]}]}'


def read_marks(path: Path, job: Job) -> list[Mark]:
    """The marks in a file, on the job's unedited picture. Raises InputError."""
    data = read_bytes(path, _MAX_BYTES)
    if data[128:132] == b"DICM":
        return _from_dicom(data, job)
    return _from_json(to_text(data, path, job.facts.encoding)[0])


def _from_json(content: str) -> list[Mark]:
    listed = _fields(parse_json(content), ("marks",))["marks"]
    if not isinstance(listed, list) or not listed:
        raise InputError(f"the file lists no marks; write them like {_EXAMPLE}")
    marks = []
    for position, entry in enumerate(listed, 1):
        try:
            marks.append(_mark_of_json(entry))
        except InputError as error:
            raise InputError(f"mark {position}: {error}") from None
    return marks


def _mark_of_json(entry: object) -> Mark:
    fields = _fields(entry, ("id", "shape", "points"), ("description", "code"))
    points = fields["points"]
    if not isinstance(points, list) or not all(
        isinstance(point, list) and len(point) == 2 for point in points
    ):
        raise InputError('"points" must be a list of [x, y] pairs, such as [[412.5, 980.5]]')
    code = None
    if "code" in fields:
        parts = _fields(fields["code"], ("value", "meaning", "scheme"))
        code = Code(
            short_string(_text(parts["value"])),
            long_string(_text(parts["meaning"])),
            short_string(_text(parts["scheme"])),
        )
    return Mark(
        short_string(_text(fields["id"])),
        parse_shape(_text(fields["shape"])),
        tuple((number(_text(x)), number(_text(y))) for x, y in points),
        short_text(_text(fields["description"])) if "description" in fields else "",
        code,
    )


def _fields(content: object, required: tuple[str, ...], optional: tuple[str, ...] = ()) -> dict[str, Any]:
    """A JSON object's non-empty values. Raises InputError for an unknown, repeated or missing key."""
    if not isinstance(content, dict):
        raise InputError(f'expected an object with "{required[0]}", as in {_EXAMPLE}')
    known, fields = (*required, *optional), {}
    for name, value in content.items():
        key = key_of(name)
        if key not in known or key in fields:
            raise InputError(f"{quoted(name)} is unknown or repeated; did you mean {nearest(name, known)}?")
        if value not in (None, ""):
            fields[key] = value
    if missing := [name for name in required if name not in fields]:
        raise InputError(f'"{missing[0]}" is missing')
    return fields


def _text(value: object) -> str:
    if not isinstance(value, str) or not tidy(value):
        raise InputError(f"expected text or a number, not {quoted(str(value))}")
    return tidy(value)


def _from_dicom(data: bytes, job: Job) -> list[Mark]:
    from progeny_publish.pictures.dicom import files

    try:
        dataset = files.open_dicom(BytesIO(data), pixels=False).dataset
        drawn, patient_id = _marks_by_image(dataset), dataset.get("PatientID")
    except PublishError:
        raise
    except Exception as error:  # pydicom raises many types of error on damaged files.
        raise InputError(f"the file is not a readable Spatial Fiducials file ({reason(error)})") from error
    if patient_id and patient_id not in (job.patient.id, job.former and job.former.patient.id):
        raise InputError(f"the marks belong to a different patient, {quoted(str(patient_id))}")
    source_uids = _source_uids(job)
    marks = [mark for image, found in drawn.items() if image in source_uids for mark in found]
    if not marks:
        raise InputError("the marks were drawn on another image, not on this picture's unedited source")
    return marks


def _source_uids(job: Job) -> set[str]:
    """Every SOP Instance UID that the unedited picture can have been sent with, in any orientation."""
    from progeny_publish.objects import uids

    picture = read_source(job)
    unedited = [
        replace(
            job,
            facts=facts,
            edits=Edits(picture.size),
            source_orientation=job.source_orientation and job.source_orientation.turned(turn),
        )
        for turn in Turn
        for facts in ([job.facts, job.facts.without("revision")] if job.facts.revision else [job.facts])
    ]
    derived = {derive(variant, picture) for variant in unedited for derive in (uids.source, uids.image)}
    return derived | {file.sop_instance_uid for file in (job.original, job.former) if file}


def _marks_by_image(dataset: "Dataset") -> dict[str, list[Mark]]:
    """The marks of a Spatial Fiducials object, by the UID of the image that they were drawn on."""
    from progeny_publish.dicom.attributes import values_of

    if dataset.get("SOPClassUID") != FIDUCIALS_CLASS:
        raise InputError("the file is DICOM, but not Spatial Fiducials")
    marks: dict[str, list[Mark]] = {}
    for fiducial_set in values_of(dataset, "FiducialSetSequence"):
        for fiducial in values_of(fiducial_set, "FiducialSequence"):
            graphics = values_of(fiducial, "GraphicCoordinatesDataSequence")
            if not graphics:
                raise InputError(
                    "the file holds a fiducial in patient coordinates alone, with no place on a picture"
                )
            for graphic in graphics:
                image = graphic.ReferencedImageSequence[0].ReferencedSOPInstanceUID
                marks.setdefault(image, []).append(
                    _mark_of_fiducial(fiducial, values_of(graphic, "GraphicData"))
                )
    return marks


def _mark_of_fiducial(fiducial: "Dataset", column_row: list[float]) -> Mark:
    from progeny_publish.dicom.attributes import text_of, values_of

    if len(column_row) % 2:
        raise InputError("the file holds a fiducial with an odd number of coordinates")
    code = next(
        (
            Code(
                short_string(item.CodeValue),
                long_string(item.CodeMeaning),
                short_string(item.CodingSchemeDesignator),
            )
            for item in values_of(fiducial, "FiducialIdentifierCodeSequence")
        ),
        None,
    )
    identifier = text_of(fiducial, "FiducialIdentifier") or (code and code.value)
    if not identifier:
        raise InputError("the file holds a fiducial with no identifier")
    return Mark(
        short_string(identifier),
        parse_shape(text_of(fiducial, "ShapeType")),
        tuple(zip(column_row[0::2], column_row[1::2], strict=True)),
        short_text(text_of(fiducial, "FiducialDescription")),
        code,
    )
