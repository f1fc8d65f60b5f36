"""The object of a forwarded file: the file's own data set, read piece by piece whenever it is needed."""

from collections.abc import Callable, Generator, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import lru_cache
from io import BytesIO
from typing import BinaryIO

from pydicom import Dataset, dcmread
from pydicom.dataelem import RawDataElement
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_data_element

from progeny_publish.dicom.attributes import values_of
from progeny_publish.dicom.encoded import Chunk, EncodedDataSet, Part, data_set_in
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
from progeny_publish.pictures.formats import decoding, open_file
from progeny_publish.pictures.reading import read_file, require_unchanged

_LARGEST_HELD = 4 * 1024**2  # A slice is read once and held. A larger file is read again for each use.


class Forwarded:
    """A data set that stays in its file. Whatever reads it may raise PictureError."""

    def __init__(self, job: Job) -> None:
        """Read through the job's file for its digests."""
        found = job.original.forwarding
        assert found
        self.transfer_syntax = found.transfer_syntax
        self.content_tag = found.content_tag  # The pixels or the document, which verifying can compare.
        self._job, self._start = job, found.start
        self._parts: Sequence[Part] = found.parts
        self._header: Dataset | None = None
        data = read_file(job) if job.stamp.size <= _LARGEST_HELD else b""
        with BytesIO(data) if data else _unchanged_file(job) as stream, decoding():
            self.file_digest = file_digest(data or stream)
            with data_set_in(stream, found.transfer_syntax, found.start) as encoded:
                pixels = pixel_digest(encoded, job)
                if what_refiling_changes(job):
                    self._header, replaced = _changed(encoded, job)
                    self._parts, identity = encoded.parts(replaced), identity_of(self._header, pixels)
                else:
                    encoding = job.original.encoding
                    identity = _series_identity(found.shared_attributes, found.transfer_syntax, encoding)
                self._held = list(encoded.encoded(self._parts)) if data else None
        self.identity = identity._replace(pixels=pixels, sop_instance_uid=job.original.sop_instance_uid)

    @contextmanager
    def source(self) -> Iterator[EncodedDataSet]:
        """The data set as the file has it, before any new patient ID."""
        with (
            _unchanged_file(self._job) as stream,
            data_set_in(stream, self.transfer_syntax, self._start) as encoded,
        ):
            yield encoded

    def header(self) -> Dataset:
        """The attributes to send, without any large value. Each call gives the same dataset."""
        if self._header is None:
            with self.source() as source:
                self._header = read_attributes(source, self._job.original.encoding).dataset
        add_file_meta(self._header, self.transfer_syntax)
        return self._header

    def data_set(self) -> Generator[Chunk, None, None]:
        """The data set to send. The end is not reached if the file has changed meanwhile."""
        if self._held:
            yield from self._held
            return
        with self.source() as encoded:
            yield from encoded.encoded(self._parts)


def forwarded_instance(job: Job, next_slices: Callable[[], Iterable[Instance]] = tuple) -> Instance:
    """The one object of a job that is forwarded. Raises PictureError."""
    forwarded, change = Forwarded(job), what_refiling_changes(job)
    how = f", so {change}" if change else " unchanged"
    return Instance(
        job,
        Role.IMAGE,
        forwarded.identity,
        forwarded.header,
        (*job.notes, remark(f"another device's DICOM is forwarded{how}")),
        forwarded=forwarded,
        file_digest=forwarded.file_digest,
        next_slices=next_slices,
    )


@lru_cache(maxsize=CACHED_SERIES)
def _series_identity(shared: bytes, transfer_syntax: str, encoding: str) -> Identity:
    return identity_of(read_shared(shared, transfer_syntax, encoding).dataset, pixels="")


def forwarded_dataset(job: Job) -> Dataset:
    """The job's whole object, in memory. Raises PictureError."""
    return dcmread(BytesIO(b"".join(file_chunks(forwarded_instance(job)))))


@contextmanager
def _unchanged_file(job: Job) -> Iterator[BinaryIO]:
    with open_file(job.file) as stream, decoding():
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
