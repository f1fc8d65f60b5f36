"""The object of a forwarded file: the file's own data set, read piece by piece whenever it is needed."""

from collections.abc import Generator, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cache, lru_cache
from io import BytesIO
from typing import BinaryIO

from pydicom import Dataset, dcmread
from pydicom.dataelem import RawDataElement
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element

from progeny_publish.dicom.attributes import values_of
from progeny_publish.dicom.encoded import EncodedDataSet, Part, data_set_in
from progeny_publish.model.attempt import Identity
from progeny_publish.model.job import Job
from progeny_publish.model.kinds import Role
from progeny_publish.model.notes import remark
from progeny_publish.objects.elements import add_file_meta
from progeny_publish.objects.files import file_chunks
from progeny_publish.objects.instances import Instance, file_digest, identity_of
from progeny_publish.objects.reidentification import refile, what_refiling_changes
from progeny_publish.pictures.dicom.forwarded import (
    CACHED_SERIES,
    pixel_digest,
    read_attributes,
    read_shared,
)
from progeny_publish.pictures.formats import decoding, opened
from progeny_publish.pictures.reading import read_file, require_unchanged

_LARGEST_HELD = 4 * 1024**2  # A slice is read once and held. A larger file is read again for each use.


@dataclass(frozen=True)
class Forwarded:
    """A data set that stays in its file. Whatever reads it may raise PictureError."""

    transfer_syntax: str
    content_tag: int | None  # The attribute with the pixels or the document, which verifying can compare.
    _job: Job
    _parts: Sequence[Part]
    _held: list[bytes] | None  # The data set to send, if it is small.

    @contextmanager
    def source(self) -> Iterator[EncodedDataSet]:
        """The data set as the file has it, before any new patient ID."""
        with _unchanged_file(self._job) as stream, data_set_in(stream) as encoded:
            yield encoded

    def data_set(self) -> Generator[bytes, None, None]:
        """The data set to send. The end is not reached if the file has changed meanwhile."""
        if self._held:
            yield from self._held
            return
        with self.source() as encoded:
            yield from encoded.encoded(self._parts)


def forwarded_instance(job: Job) -> Instance:
    """Read through the job's file for its digests. Raises PictureError."""
    found = job.original.forwarding
    assert found
    change, is_small = what_refiling_changes(job), job.stamp.size <= _LARGEST_HELD
    with BytesIO(read_file(job)) if is_small else _unchanged_file(job) as stream, decoding():
        digest = file_digest(stream)
        with data_set_in(stream) as encoded:
            pixels, changed, parts = pixel_digest(encoded, job), None, found.parts
            if change:
                changed, replaced = _changed(encoded, job)
                parts = encoded.parts(replaced)
            held = list(encoded.encoded(parts)) if is_small else None
        forwarded = Forwarded(found.transfer_syntax, found.content_tag, job, parts, held)
        if changed is None:
            identity = _series_identity(found.shared_attributes, found.transfer_syntax, job.original.encoding)
        else:
            identity = identity_of(changed, pixels)
    identity = identity._replace(pixels=pixels, sop_instance_uid=job.original.sop_instance_uid)
    how = f", so {change}" if change else " unchanged"
    notes = (*job.notes, remark(f"another device's DICOM is forwarded{how}"))

    @cache
    def dataset() -> Dataset:
        header = changed
        if header is None:
            with forwarded.source() as source:
                header = read_attributes(source, job.original.encoding).dataset
        add_file_meta(header, forwarded.transfer_syntax)
        return header

    return Instance(job, Role.IMAGE, identity, dataset, notes, file_digest=digest, forwarded=forwarded)


@lru_cache(maxsize=CACHED_SERIES)
def _series_identity(shared: bytes, transfer_syntax: str, encoding: str) -> Identity:
    return identity_of(read_shared(shared, transfer_syntax, encoding).dataset, pixels="")


def forwarded_dataset(job: Job) -> Dataset:
    """The job's whole object, in memory. Raises PictureError."""
    return dcmread(BytesIO(b"".join(file_chunks(forwarded_instance(job)))))


@contextmanager
def _unchanged_file(job: Job) -> Iterator[BinaryIO]:
    with opened(job.file) as (stream, _):
        require_unchanged(job)
        yield stream
        require_unchanged(job)


def _changed(encoded: EncodedDataSet, job: Job) -> tuple[Dataset, dict[int, bytes]]:
    """The new header, and the new bytes of each attribute that is added, changed or removed."""
    header = read_attributes(encoded, job.original.encoding, every_sequence=True).dataset
    as_stored = encoded.dataset(encoded.elements[tag] for tag in header.keys() & encoded.elements.keys())
    refile(header, job)

    # Group lengths are retired, and would now be wrong.
    group_lengths = {tag for tag in encoded.elements if not tag & 0xFFFF}
    replaced = dict.fromkeys(group_lengths | (as_stored.keys() - header.keys()), b"")
    encodings = values_of(header, "SpecificCharacterSet") or None
    for tag, element in header.items():
        is_untouched = isinstance(element, RawDataElement) and element == as_stored.get_item(tag)
        if not is_untouched and tag not in group_lengths:
            buffer = DicomBytesIO()
            buffer.is_implicit_VR, buffer.is_little_endian = encoded.is_implicit, encoded.is_little_endian
            write_data_element(buffer, element, encodings)
            replaced[tag] = buffer.getvalue()
    return header, replaced
