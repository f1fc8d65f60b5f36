"""Another device's DICOM file, such as a CBCT slice or volume, whose pixels we never decode."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import lru_cache
from io import BytesIO
from typing import BinaryIO, NamedTuple

from pydicom import Dataset, FileMetaDataset
from pydicom.datadict import dictionary_description, tag_for_keyword
from pydicom.uid import UID, ExplicitVRBigEndian, ExplicitVRLittleEndian, ImplicitVRLittleEndian

from progeny_publish.dicom.attributes import CONTENT_TAGS, text_of, valid_text, value_of
from progeny_publish.dicom.character_sets import TextReading, has_foreign_text
from progeny_publish.dicom.encoded import (
    Element,
    EncodedDataSet,
    bytes_at,
    data_set_in,
    find_data_set,
    meta_elements,
)
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Equipment, Forwarding, Job, Original
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import Page
from progeny_publish.model.values import text
from progeny_publish.pictures.dicom.files import DicomFile, with_settled_text
from progeny_publish.pictures.dicom.header import frame_count, is_forwarded, read_dates, stated_facts
from progeny_publish.pictures.formats import Header, decoding, open_file, opened
from progeny_publish.pictures.reading import require_unchanged

CACHED_SERIES = 16  # Reading a header takes longer than sending a slice, so a series' is read once.
_SERIES_UIDS = ("SOPClassUID", "SeriesInstanceUID", "StudyInstanceUID")
_META_INSTANCE_UID, _INSTANCE_UID, _PRIVATE = 0x00020003, 0x00080018, 0x00010000
_UNCOMPRESSED = (ExplicitVRLittleEndian, ImplicitVRLittleEndian, ExplicitVRBigEndian)
# These vary within a series, and no check needs them. The day taken is read without these times.
_OF_ONE_SLICE = {
    tag_for_keyword(keyword)
    for keyword in (
        *("SOPInstanceUID", "InstanceNumber", "AcquisitionNumber"),
        *("InstanceCreationTime", "AcquisitionTime", "ContentTime"),
        *("ImagePositionPatient", "ImageOrientationPatient", "SliceLocation"),
        *("SmallestImagePixelValue", "LargestImagePixelValue", "RescaleSlope", "RescaleIntercept"),
        *("WindowCenter", "WindowWidth", "SourceImageSequence", "IconImageSequence"),
    )
}
# Devices do write UIDs with leading zeros, and archives take them. Other characters would harm a file name.
_USABLE_UID = re.compile(r"[0-9][0-9.]{0,63}")
_REPLACEABLE_UID = re.compile(r"[!-\[\]-~]+")  # One value, from which a new UID can be derived.
_LARGEST_IN_HEADER = 64 * 1024
_SAMPLE_BYTES = 1024


def read_header(stream: BinaryIO, encoding: str = "") -> Header | None:
    """The facts of a file that is to be forwarded. None if it is a single picture of a class that we read."""
    transfer_syntax, start = find_data_set(stream)
    with data_set_in(stream, transfer_syntax, start) as encoded:
        elements = encoded.elements.values()
        header = _series_header(
            encoded.bytes_of(filter(_may_give_facts, elements)), transfer_syntax, encoding
        )
        if header is None:
            return None
        assert header.original.forwarding
        forwarding, content = header.original.forwarding, content_of(encoded)
        instance_uid = _filing_uid("SOPInstanceUID", _instance_uid(encoded))
        _require_all_pixels(content, header.original.sop_class_uid, forwarding.stated_bits)
        forwarding = forwarding._replace(
            start=start,
            content_tag=content.tag if content else None,
            digested=encoded.fragments(content) if content else [each.value for each in elements],
            parts=encoded.parts(),
        )
    return header._replace(
        original=header.original._replace(sop_instance_uid=instance_uid, forwarding=forwarding),
    )


class Outline(NamedTuple):
    """All of a file but its pixels and the values from which no fact comes.

    For a file of the same size and outline, `read_header` gives the same but for the SOP Instance UID.
    """

    size: int
    places: list[range]
    bytes_there: bytes
    uid_place: range

    def instance_uid_in(self, stream: BinaryIO) -> str:
        """The valid SOP Instance UID of a file of this size that has this outline, or else ""."""
        if bytes_at(stream, self.places) != self.bytes_there:
            return ""
        instance_uid = _uid_text(bytes_at(stream, [self.uid_place]))
        return instance_uid if text.is_uid(instance_uid) else ""


def outline_of(job: Job) -> Outline | None:
    """The outline of the job's file. None if that has changed, or is compressed and so like no other."""
    found = job.original.forwarding
    if not found or found.transfer_syntax not in _UNCOMPRESSED:
        return None
    with suppress(PictureError), open_file(job.file) as stream, decoding():
        in_meta = meta_elements(stream).get(_META_INSTANCE_UID)
        with data_set_in(stream, found.transfer_syntax, found.start) as encoded:
            varying = [in_meta, *(each for each in encoded.elements.values() if not _may_give_facts(each))]
            uid_place = encoded.elements[_INSTANCE_UID].value
        # A delimited value stays in the outline, since only its content tells where it ends.
        values = [each.value for each in varying if each and not each.is_delimited]
        starts = [0, *(value.stop for value in values)]
        places = list(map(range, starts, [*(value.start for value in values), job.stamp.size]))
        if sum(map(len, places)) > _LARGEST_IN_HEADER:
            return None
        outline = Outline(job.stamp.size, places, bytes_at(stream, places), uid_place)
        require_unchanged(job)
        return outline
    return None


def _may_give_facts(element: Element) -> bool:
    """Whether the attribute belongs in its series' header. Group lengths and private ones do not."""
    tag = element.tag
    return bool(tag & 0xFFFF) and not tag & _PRIVATE and tag not in _OF_ONE_SLICE and _is_small(element)


@lru_cache(maxsize=CACHED_SERIES)
def read_shared(shared: bytes, transfer_syntax: str, encoding: str) -> DicomFile:
    """The attributes that a series' slices share. Equal ones give one object, which must not be changed."""
    return read_attributes(EncodedDataSet(BytesIO(shared), transfer_syntax), encoding)


@lru_cache(maxsize=CACHED_SERIES)
def _series_header(shared: bytes, transfer_syntax: str, encoding: str) -> Header | None:
    file = read_shared(shared, transfer_syntax, encoding)
    dataset = file.dataset
    if not is_forwarded(dataset):
        return None
    sop_class, series_uid, study_uid = (_filing_uid(key, text_of(dataset, key)) for key in _SERIES_UIDS)
    facts = {**stated_facts(dataset), **read_dates(dataset).facts}
    if not text.is_uid(study_uid):
        del facts["study-uid"]
    forwarding = Forwarding(
        transfer_syntax,
        valid_text(dataset, "SeriesDescription", text.long_string),
        shared_attributes=shared,
        stated_bits=_stated_bits(dataset),
    )
    original = Original(
        is_dicom=True,
        sop_class_uid=sop_class,
        series_uid=series_uid,
        study_uid=study_uid,
        equipment=Equipment(institution=valid_text(dataset, "InstitutionName", text.long_string)),
        name_bytes=b"" if file.name_bytes.isascii() and b"\x1b" not in file.name_bytes else file.name_bytes,
        encoding=encoding,
        modality=valid_text(dataset, "Modality", text.code_string),
        forwarding=forwarding,
    )
    size = value_of(dataset, "Columns") or 1, value_of(dataset, "Rows") or 1
    return Header([Page(0, size)], facts, original, (*file.notes, *_text_warnings(file)))


def read_attributes(
    encoded: EncodedDataSet, encoding: str = "", *, every_sequence: bool = False
) -> DicomFile:
    """The attributes without the pixels and other large values, and with their character set settled."""
    elements = encoded.elements.values()
    dataset = encoded.dataset(
        each for each in elements if _is_small(each) or (every_sequence and each.is_sequence)
    )
    dataset.file_meta = FileMetaDataset()
    if every_sequence or has_foreign_text(dataset):
        return with_settled_text(dataset, [], encoding)
    # Settling would parse every sequence, which takes longer than sending a slice, and would change no fact.
    return DicomFile(dataset, (), b"", False, TextReading.AS_DECLARED, False)


def _is_small(element: Element) -> bool:
    is_opaque = element.tag in CONTENT_TAGS or (element.is_delimited and not element.is_sequence)
    return len(element.value) <= _LARGEST_IN_HEADER and not is_opaque


def lacking(keyword: str) -> PictureError:
    """The error for a file without one of the UIDs by which a PACS files it."""
    return PictureError(
        "it is another device's DICOM, which can only be forwarded as it is, but it has no usable "
        f"{dictionary_description(keyword)}; export it again"
    )


def _instance_uid(encoded: EncodedDataSet) -> str:
    element = encoded.elements.get(_INSTANCE_UID)
    return _uid_text(encoded.value_of(element)) if element and _is_small(element) else ""


def _uid_text(value: bytes) -> str:
    return value.decode("latin-1").strip(" \0")


def _filing_uid(keyword: str, stated: str) -> str:
    if not _REPLACEABLE_UID.fullmatch(stated):
        raise lacking(keyword)
    return stated


def _require_all_pixels(content: Element | None, sop_class: str, stated_bits: int) -> None:
    """A file that was cut between two attributes, or whose frames are too few, looks whole otherwise."""
    if content is None and "Image Storage" in UID(sop_class).name:
        raise EOFError("it holds no pixels")
    if content and not content.is_delimited and len(content.value) * 8 < stated_bits:
        raise EOFError("it holds fewer pixels than its header states")


def _stated_bits(dataset: Dataset) -> int:
    """The least that uncompressed pixels can take. Colour may be subsampled, so one sample is counted."""
    rows, columns, bits = (value_of(dataset, key) or 0 for key in ("Rows", "Columns", "BitsAllocated"))
    return int(rows * columns * bits * frame_count(dataset))


def uid_warnings(as_sent: Original) -> Iterator[Note]:
    """Judge the UIDs under which a file goes, after any new ID. Raises PictureError for an unusable one."""
    uids = as_sent.sop_class_uid, as_sent.series_uid, as_sent.study_uid, as_sent.sop_instance_uid
    for keyword, uid in zip((*_SERIES_UIDS, "SOPInstanceUID"), uids, strict=True):
        if text.is_uid(uid):
            continue
        if not _USABLE_UID.fullmatch(uid):
            raise lacking(keyword)
        yield warning(f"its {dictionary_description(keyword)} is not valid, so a PACS may refuse it")


def _text_warnings(file: DicomFile) -> Iterator[Note]:
    if file.text_is_changed or file.reading is TextReading.MISDECLARED:
        yield warning(
            "its character set is not mended unless it gets a new ID, so a PACS may garble its names"
        )


def content_of(encoded: EncodedDataSet) -> Element | None:
    """The attribute that holds the pixels or the document, if there is one."""
    return next((encoded.elements[tag] for tag in CONTENT_TAGS if tag in encoded.elements), None)


def content_digest(encoded: EncodedDataSet) -> str:
    """A digest of the pixels or the document as they are encoded, or "" for an object that has neither."""
    content = content_of(encoded)
    return _digest_and_sample(encoded, encoded.fragments(content))[0] if content else ""


def pixel_digest_of(job: Job) -> str:
    """The `pixel_digest` of the job's file. Raises PictureError."""
    with opened(job.file) as (stream, _), data_set_in(stream, *find_data_set(stream)) as encoded:
        return pixel_digest(encoded, job)


def pixel_digest(encoded: EncodedDataSet, job: Job) -> str:
    """The digest by which the guard knows the file's picture. This is a stored format.

    The slices beyond a scan's ends are the same for every patient, so the digest of such a slice includes
    its own UID. An object without pixels is known by its whole data set.
    """
    forwarding = job.original.forwarding
    assert forwarding
    digest, sample = _digest_and_sample(encoded, forwarding.digested)
    is_compressed_to_nothing = sum(map(len, forwarding.digested)) * 8 < forwarding.stated_bits / 32
    if _is_uniform(sample) or is_compressed_to_nothing:
        return hashlib.sha256(f"{digest} {_instance_uid(encoded)}".encode()).hexdigest()
    return digest


def _is_uniform(sample: bytes) -> bool:
    """Whether eight values make up most of the sample. Counting is slow, and needless if it has many."""
    most = 0.85 * len(sample)
    return len(sample) - len(set(sample)) + 8 > most and sum(sorted(Counter(sample).values())[-8:]) > most


def _digest_and_sample(encoded: EncodedDataSet, places: Sequence[range]) -> tuple[str, bytes]:
    """The SHA-256 of the bytes at these places, and an evenly spread sample of them."""
    # An odd step meets both the high and the low bytes of 16-bit pixels.
    step = sum(map(len, places)) // _SAMPLE_BYTES | 1
    digest, sample, length = hashlib.sha256(), b"", 0
    for chunk in encoded.read(places):
        digest.update(chunk)
        sample += bytes(chunk[-length % step :: step])
        length += len(chunk)
    return digest.hexdigest(), sample
