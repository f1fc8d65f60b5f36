"""Basic Structured Display (PS3.3 A.33.5): a visit's mount."""

from collections.abc import Sequence

from pydicom import Dataset

from progeny_publish.model.dental.mount import Box, ImageReference, MountLayout
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import MOUNT_CLASS, Role
from progeny_publish.objects import modules, uids
from progeny_publish.objects.elements import Attributes, instance, reference

_CELL_PIXELS = 400
_MAX_SCREEN_PIXELS = 65535  # The screen's width and height have the VR US.


def structured_display(
    job: Job, layout: MountLayout, images: Sequence[tuple[ImageReference, Box]]
) -> Dataset:
    """A display of these images. `job` is the job of one of them, and gives the patient and the study."""
    boxes = [(image, _position(box, layout)) for image, box in sorted(images, key=_in_reading_order)]
    return instance(
        modules.composite(job, Role.MOUNT),
        {"BodyPartExamined": "JAW"},
        _structured_display(job, layout),
        _structured_display_image_box(boxes),
        _common_instance_reference(uids.study(job), [image for image, _ in boxes]),
        modules.sop_common(
            MOUNT_CLASS, uids.mount(job, [(image.instance_uid, edges) for image, edges in boxes])
        ),
    )


def _in_reading_order(placed: tuple[ImageReference, Box]) -> tuple[float, float]:
    return placed[1].top, placed[1].left


def _position(box: Box, layout: MountLayout) -> list[float]:
    """Left, top, right and bottom, from 0 to 1. The origin is at the bottom left (PS3.3 C.23.2.1.1)."""
    return [
        box.left / layout.columns,
        1 - box.top / layout.rows,
        (box.left + box.columns) / layout.columns,
        1 - (box.top + box.rows) / layout.rows,
    ]


def _structured_display(job: Job, layout: MountLayout) -> Attributes:
    """The Structured Display module (PS3.3 C.11.16). The study's time makes it the same in every run."""
    cell = min(_CELL_PIXELS, _MAX_SCREEN_PIXELS // max(layout.columns, layout.rows))
    screen = {
        "NumberOfVerticalPixels": cell * layout.rows,
        "NumberOfHorizontalPixels": cell * layout.columns,
        "DisplayEnvironmentSpatialPosition": [0.0, 1.0, 1.0, 0.0],
        "ScreenMinimumGrayscaleBitDepth": 8,
    }
    return {
        "InstanceNumber": 1,
        "ContentLabel": "MOUNT",
        "ContentDescription": "Dental mount",
        "ContentCreatorName": "",
        "PresentationCreationDate": job.study.day,
        "PresentationCreationTime": job.study.clock,
        "NumberOfScreens": 1,
        "NominalScreenDefinitionSequence": [screen],
    }


def _structured_display_image_box(boxes: Sequence[tuple[ImageReference, list[float]]]) -> Attributes:
    """The Structured Display Image Box module (PS3.3 C.11.17)."""
    items = [
        {
            "ImageBoxNumber": number,
            "ImageBoxLayoutType": "SINGLE",
            "DisplayEnvironmentSpatialPosition": position,
            "ReferencedImageSequence": [reference(image.sop_class, image.instance_uid)],
        }
        for number, (image, position) in enumerate(boxes, 1)
    ]
    return {"StructuredDisplayImageBoxSequence": items}


def _common_instance_reference(own_study: str, images: Sequence[ImageReference]) -> Attributes:
    """The Common Instance Reference module (PS3.3 C.12.2). A DICOM file may be in another study."""
    studies: dict[str, dict[str, list[Attributes]]] = {}
    for image in images:
        of_series = studies.setdefault(image.study_uid, {}).setdefault(image.series_uid, [])
        of_series.append(reference(image.sop_class, image.instance_uid))
    listed = {
        study: [
            {"SeriesInstanceUID": uid, "ReferencedInstanceSequence": items} for uid, items in series.items()
        ]
        for study, series in studies.items()
    }
    own = listed.pop(own_study, None)
    others = [
        {"StudyInstanceUID": study, "ReferencedSeriesSequence": series} for study, series in listed.items()
    ]
    return {
        "ReferencedSeriesSequence": own,
        "StudiesContainingOtherReferencedInstancesSequence": others or None,
    }
