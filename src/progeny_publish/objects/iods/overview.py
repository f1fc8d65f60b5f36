"""A visit's overview: its mount as one Secondary Capture Image (PS3.3 A.8.1), which any viewer shows."""

from collections.abc import Sequence

from pydicom import Dataset

from progeny_publish.model.dental.mount import ImageReference
from progeny_publish.model.dental.teeth import Code
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import OVERVIEW_CLASS, OVERVIEW_IMAGE_TYPE, OVERVIEW_SERIES, Role
from progeny_publish.model.picture import Picture
from progeny_publish.model.values.text import counted
from progeny_publish.objects import modules, uids
from progeny_publish.objects.elements import Attributes, coded, instance, reference
from progeny_publish.objects.iods.capture import sc_equipment

_SOURCE_FOR_MONTAGE = Code("121329", "Source image for montage", "DCM")


def overview(sources: Sequence[tuple[Job, ImageReference]], uid: str, drawing: Picture | None) -> Dataset:
    """The overview of these images, the first of which gives the patient and the study.

    There is no pixel spacing, since each image is drawn at a size of its own. Without the drawing, the
    dataset still gives the overview's identity.
    """
    job, images = sources[0][0], list(dict.fromkeys(image for _, image in sources))
    shows_face = any(each.shows_face for each, _ in sources)
    return instance(
        modules.composite(job, Role.OVERVIEW),
        {
            # A series for each overview keeps a viewer from hiding a later one behind the first.
            "SeriesInstanceUID": uids.own_series(uid),
            "SeriesDescription": f"{OVERVIEW_SERIES.description} of {counted(len(images), 'picture')}",
            "BodyPartExamined": "HEADNECK" if shows_face else "JAW",
        },
        sc_equipment(),
        _general_image(job, shows_face=shows_face),
        _general_reference(images),
        {**modules.image_pixel(drawing), "LossyImageCompression": "01" if drawing.lossy else "00"}
        if drawing
        else {},
        modules.sop_common(OVERVIEW_CLASS, uid),
    )


def _general_image(job: Job, *, shows_face: bool) -> Attributes:
    """The General Image module (PS3.3 C.7.6.1). The study's time makes it the same in every run."""
    return {
        "InstanceNumber": 1,
        "PatientOrientation": [],
        "ContentDate": job.study.day,
        "ContentTime": job.study.clock,
        "ImageType": list(OVERVIEW_IMAGE_TYPE),
        "BurnedInAnnotation": "YES",
        "RecognizableVisualFeatures": "YES" if shows_face else None,
    }


def _general_reference(images: Sequence[ImageReference]) -> Attributes:
    """The General Reference module (PS3.3 C.12.4)."""
    purpose = {"PurposeOfReferenceCodeSequence": [coded(_SOURCE_FOR_MONTAGE)]}
    return {
        "DerivationDescription": "the source images in a dental mount, with their marks; not to scale",
        "SourceImageSequence": [
            {**reference(each.sop_class, each.instance_uid), **purpose} for each in images
        ],
    }
