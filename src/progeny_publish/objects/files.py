"""Encoding a dataset as a DICOM file or for C-STORE, and passing on another program's file as it is."""

import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path

from pydicom import Dataset, dcmread, dcmwrite
from pydicom.filebase import DicomBytesIO
from pydicom.filewriter import write_file_meta_info

from progeny_publish.dicom.attributes import PIXEL_DATA, UNDEFINED_LENGTH
from progeny_publish.model.errors import PictureError, PublishError, reason
from progeny_publish.model.files import whole_file
from progeny_publish.model.job import Job
from progeny_publish.model.notes import remark
from progeny_publish.objects.elements import IMPLICIT_HEADER, add_file_meta, little_endian_bytes, padded
from progeny_publish.objects.instances import Instance
from progeny_publish.objects.reidentification import refile

_SEQUENCE_END = IMPLICIT_HEADER.pack(0xFFFE, 0xE0DD, 0)
GOES_AS_IT_IS = remark("already valid, so it goes as it is")


def encoded(dataset: Dataset) -> bytes:
    """The bytes of the dataset as a DICOM file."""
    buffer = BytesIO()
    dcmwrite(buffer, dataset, enforce_file_format=True)
    return buffer.getvalue()


def file_chunks(instance: Instance) -> Iterator[bytes | memoryview]:
    """The instance as a DICOM file. A forwarded one comes a chunk at a time. Raises PictureError."""
    if instance.forwarded is None:
        yield encoded(instance.dataset())
        return
    start = DicomBytesIO()
    start.write(bytes(128) + b"DICM")
    write_file_meta_info(start, instance.dataset().file_meta)
    yield start.getvalue()
    yield from instance.forwarded.data_set()


def write(instance: Instance, folder: Path) -> Path:
    """Write the instance into the folder, whole or not at all, named by its SOP Instance UID."""
    path = folder / f"{instance.identity.sop_instance_uid}.dcm"
    with whole_file(path) as stream:
        stream.writelines(file_chunks(instance))
    return path


def data_set_parts(dataset: Dataset, *, is_implicit: bool) -> list[bytes | memoryview]:
    """The dataset in Little Endian, in parts, so that its pixels need no copying. Raises PictureError."""
    with _as_picture_error():
        last = dataset[PIXEL_DATA] if max(dataset.keys()) == PIXEL_DATA else None
        if last is None or last.VR not in ("OB", "OW") or len(last.value) % 2:
            return [little_endian_bytes(dataset, is_implicit=is_implicit)]
        pixels, is_encapsulated = last.value, last.is_undefined_length
        last.value, last.is_undefined_length = b"", False
        try:
            header = little_endian_bytes(dataset, is_implicit=is_implicit)
        finally:
            last.value, last.is_undefined_length = pixels, is_encapsulated
        # The header ends with the length of the empty Pixel Data, which the real length replaces.
        length, end = (UNDEFINED_LENGTH, [_SEQUENCE_END]) if is_encapsulated else (len(pixels), [])
        return [header[:-4] + length.to_bytes(4, "little"), pixels, *end]


def compressed_parts(dataset: Dataset) -> list[bytes | memoryview]:
    """An object's compressed form, in the transfer syntax that it names. Raises PictureError."""
    parts = data_set_parts(dataset, is_implicit=False)
    if dataset.file_meta.TransferSyntaxUID.is_deflated:
        return [padded(zlib.compress(b"".join(parts), wbits=-zlib.MAX_WBITS))]
    return parts


def as_it_is(data: bytes, encoding: str = "") -> Dataset:
    """The file's own object, uncompressed and in Explicit VR Little Endian. Raises PictureError."""
    with _as_picture_error():
        return _reencoded(_uncompressed(data, encoding))


def refiled(data: bytes, job: Job) -> Dataset:
    """Like `as_it_is`, but with any new patient ID or revision that the job gives the file."""
    with _as_picture_error():
        dataset = _uncompressed(data, job.original.encoding)
        refile(dataset, job)
        return _reencoded(dataset)


@contextmanager
def _as_picture_error() -> Iterator[None]:
    """Turn any exception from pydicom into a PictureError about a damaged attribute."""
    try:
        yield
    except PublishError:
        raise
    except Exception as error:  # pydicom parses each attribute only now, and raises many types.
        raise PictureError(
            f"the DICOM file holds a damaged attribute ({reason(error).splitlines()[0]})"
        ) from error


def _uncompressed(data: bytes, encoding: str) -> Dataset:
    from progeny_publish.pictures.dicom.compression import read_uncompressed

    dataset = read_uncompressed(data, encoding)
    dataset.SOPClassUID = dataset.get("SOPClassUID") or dataset.file_meta.MediaStorageSOPClassUID
    return dataset


def _reencoded(dataset: Dataset) -> Dataset:
    add_file_meta(dataset)
    # Write and read back, so that every element is in Explicit VR and any damage is found before sending.
    return dcmread(BytesIO(encoded(dataset)))
