"""Another device's DICOM file, such as a CBCT slice or volume, whose pixels we never decode."""

import hashlib
import re
from collections import Counter
from collections.abc import Iterator
from typing import BinaryIO

from pydicom import Dataset, FileMetaDataset
from pydicom.datadict import dictionary_description
from pydicom.uid import UID

from progeny_publish.dicom.attributes import CONTENT_TAGS, text_of, valid_text, value_of
from progeny_publish.dicom.character_sets import TextReading
from progeny_publish.dicom.encoded import Element, EncodedDataSet, data_set_in
from progeny_publish.model.errors import PictureError
from progeny_publish.model.job import Equipment, Forwarding, Job, Original
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.picture import Page
from progeny_publish.model.values import text
from progeny_publish.pictures.dicom.files import DicomFile, with_settled_text
from progeny_publish.pictures.dicom.header import frame_count, is_forwarded, read_dates, stated_facts
from progeny_publish.pictures.formats import Header, opened

_FILING_UIDS = ("SOPClassUID", "SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID")
# Devices do write UIDs with leading zeros, and archives take them. Other characters would harm a file name.
_USABLE_UID = re.compile(r"[0-9][0-9.]{0,63}")
_LARGEST_IN_HEADER = 64 * 1024
_SAMPLE_BYTES = 1024


def read_header(stream: BinaryIO, encoding: str = "") -> Header | None:
    """The facts of a file that is to be forwarded. None if it is a single picture of a class that we read."""
    with data_set_in(stream) as encoded:
        file = read_attributes(encoded, encoding)
        dataset = file.dataset
        if not is_forwarded(dataset):
            return None
        sop_class, instance_uid, series_uid, study_uid = (_filing_uid(dataset, key) for key in _FILING_UIDS)
        _require_all_pixels(encoded, dataset)
    facts = {**stated_facts(dataset), **read_dates(dataset).facts}
    if not text.is_uid(study_uid):
        del facts["study-uid"]
    forwarding = Forwarding(
        str(encoded.transfer_syntax),
        valid_text(dataset, "SeriesDescription", text.long_string),
    )
    original = Original(
        is_dicom=True,
        sop_class_uid=sop_class,
        sop_instance_uid=instance_uid,
        series_uid=series_uid,
        study_uid=study_uid,
        equipment=Equipment(institution=valid_text(dataset, "InstitutionName", text.long_string)),
        name_bytes=b"" if file.name_bytes.isascii() and b"\x1b" not in file.name_bytes else file.name_bytes,
        encoding=encoding,
        modality=valid_text(dataset, "Modality", text.code_string),
        forwarding=forwarding,
    )
    size = value_of(dataset, "Columns") or 1, value_of(dataset, "Rows") or 1
    return Header([Page(0, size)], facts, original, (*file.notes, *_warnings(file)))


def read_attributes(
    encoded: EncodedDataSet, encoding: str = "", *, every_sequence: bool = False
) -> DicomFile:
    """The attributes without the pixels and other large values, and with their character set settled."""

    def is_wanted(element: Element) -> bool:
        if element.is_sequence and every_sequence:
            return True
        is_opaque = element.tag in CONTENT_TAGS or (element.is_delimited and not element.is_sequence)
        return len(element.value) <= _LARGEST_IN_HEADER and not is_opaque

    dataset = encoded.dataset(filter(is_wanted, encoded.elements.values()))
    dataset.file_meta = FileMetaDataset()
    return with_settled_text(dataset, [], encoding)


def lacking(keyword: str) -> PictureError:
    """The error for a file without one of the UIDs by which a PACS files it."""
    return PictureError(
        "it is another device's DICOM, which can only be forwarded as it is, but it has no usable "
        f"{dictionary_description(keyword)}; export it again"
    )


def _filing_uid(dataset: Dataset, keyword: str) -> str:
    if not _USABLE_UID.fullmatch(stated := text_of(dataset, keyword)):
        raise lacking(keyword)
    return stated


def _require_all_pixels(encoded: EncodedDataSet, dataset: Dataset) -> None:
    """A file that was cut between two attributes, or whose frames are too few, looks whole otherwise."""
    content = content_of(encoded)
    if content is None and "Image Storage" in UID(text_of(dataset, "SOPClassUID")).name:
        raise EOFError("it holds no pixels")
    if content and not content.is_delimited and len(content.value) * 8 < _stated_bits(dataset):
        raise EOFError("it holds fewer pixels than its header states")


def _stated_bits(dataset: Dataset) -> int:
    """The least that uncompressed pixels can take. Colour may be subsampled, so one sample is counted."""
    rows, columns, bits = (value_of(dataset, key) or 0 for key in ("Rows", "Columns", "BitsAllocated"))
    return int(rows * columns * bits * frame_count(dataset))


def _warnings(file: DicomFile) -> Iterator[Note]:
    for keyword in _FILING_UIDS:
        if not text.is_uid(text_of(file.dataset, keyword)):
            yield warning(f"its {dictionary_description(keyword)} is not valid, so a PACS may refuse it")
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
    with opened(job.file) as (stream, _), data_set_in(stream) as encoded:
        return pixel_digest(encoded, read_attributes(encoded, job.original.encoding).dataset)


def pixel_digest(encoded: EncodedDataSet, dataset: Dataset) -> str:
    """The digest by which the guard knows the file's picture. This is a stored format.

    The slices beyond a scan's ends are the same for every patient, so the digest of such a slice includes
    its own UID. An object without pixels is known by its whole data set.
    """
    content = content_of(encoded)
    places = encoded.fragments(content) if content else [each.value for each in encoded.elements.values()]
    digest, sample = _digest_and_sample(encoded, places)
    commonest = sum(count for _, count in Counter(sample).most_common(8))
    is_uniform = commonest > 0.85 * len(sample)
    is_compressed_to_nothing = sum(map(len, places)) * 8 < _stated_bits(dataset) / 32
    if is_uniform or is_compressed_to_nothing:
        return hashlib.sha256(f"{digest} {text_of(dataset, 'SOPInstanceUID')}".encode()).hexdigest()
    return digest


def _digest_and_sample(encoded: EncodedDataSet, places: list[range]) -> tuple[str, bytes]:
    """The SHA-256 of the bytes at these places, and an evenly spread sample of them."""
    # An odd step meets both the high and the low bytes of 16-bit pixels.
    step = sum(map(len, places)) // _SAMPLE_BYTES | 1
    digest, sample, length = hashlib.sha256(), b"", 0
    for chunk in encoded.read(places):
        digest.update(chunk)
        sample += chunk[-length % step :: step]
        length += len(chunk)
    return digest.hexdigest(), sample
