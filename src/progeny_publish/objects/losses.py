"""Naming what a new image lacks of its DICOM file. The finished image is looked at, so nothing is missed."""

from collections.abc import Iterator, Mapping

from pydicom import Dataset
from pydicom.datadict import dictionary_description
from pydicom.tag import Tag

from progeny_publish.model.carried import CONTRAST_KEYWORDS, RULES, Rule, StatedAttribute
from progeny_publish.model.job import Job
from progeny_publish.model.notes import Note, remark, warning
from progeny_publish.model.picture import Picture
from progeny_publish.model.presentation import OVERLAY_GROUPS


def loss_notes(job: Job, picture: Picture, image: Dataset) -> Iterator[Note]:
    """A warning for the lost attributes that matter, and a remark for the others."""
    groups = picture.presentation.overlay_groups
    lost = [attribute for attribute in job.original.stated_attributes if _is_lost(attribute, image, groups)]
    if names := _names([attribute for attribute in lost if attribute.matters]):
        remedy = "" if job.facts.with_source else "; --with-source sends the file itself too"
        effect = "which can change how it looks, measures or is understood"
        yield warning(f"the new image leaves out its {names}, {effect}{remedy}")
    if names := _names([attribute for attribute in lost if not attribute.matters]):
        yield remark(f"the new image leaves out its {names}")


def _is_lost(attribute: StatedAttribute, image: Dataset, overlay_groups: Mapping[int, int]) -> bool:
    group, element = divmod(attribute.tag, 0x10000)
    if group in OVERLAY_GROUPS:
        return group not in overlay_groups or (overlay_groups[group], element) not in image
    if attribute.is_invalid and attribute.keyword in CONTRAST_KEYWORDS:
        return True  # The new image has some window in any case, but not the one that the file asks for.
    own = [] if attribute.is_invalid else [attribute.tag]
    successors = map(Tag, RULES.get(attribute.keyword, Rule()).replaced_by.split())
    return not any(tag in image and not image[tag].is_empty for tag in (*own, *successors))


def _names(attributes: list[StatedAttribute]) -> str:
    """The invalid attributes come first. Every overlay has the same names, which are given once."""
    names = (
        f"{'invalid ' if attribute.is_invalid else ''}{dictionary_description(attribute.tag)}"
        for attribute in sorted(attributes, key=lambda attribute: (not attribute.is_invalid, attribute.tag))
    )
    return ", ".join(dict.fromkeys(names))
