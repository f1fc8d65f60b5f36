"""DICOM files: writing one, and passing on another program's as it is."""

from io import BytesIO
from pathlib import Path

from pydicom import Dataset, dcmread, dcmwrite

from progeny_publish.model.errors import PictureError, PublishError, reason
from progeny_publish.model.files import whole_file
from progeny_publish.objects.elements import add_file_meta
from progeny_publish.pictures.dicom.uncompressed import read_uncompressed


def encoded(dataset: Dataset) -> bytes:
    """The bytes of the dataset as a DICOM file."""
    buffer = BytesIO()
    dcmwrite(buffer, dataset, enforce_file_format=True)
    return buffer.getvalue()


def write(dataset: Dataset, folder: Path) -> Path:
    """Write the dataset into the folder, whole or not at all, named by its SOP Instance UID."""
    path = folder / f"{dataset.SOPInstanceUID}.dcm"
    with whole_file(path) as stream:
        stream.write(encoded(dataset))
    return path


def as_it_is(data: bytes, encoding: str = "") -> Dataset:
    """The file's own object, uncompressed and in Explicit VR Little Endian. Raises PictureError."""
    try:
        return _reencoded(data, encoding)
    except PublishError:
        raise
    except Exception as error:  # pydicom parses each attribute only now, and raises many types.
        raise PictureError(
            f"the DICOM file holds a damaged attribute ({reason(error).splitlines()[0]})"
        ) from error


def _reencoded(data: bytes, encoding: str) -> Dataset:
    dataset = read_uncompressed(data, encoding)
    dataset.SOPClassUID = dataset.get("SOPClassUID") or dataset.file_meta.MediaStorageSOPClassUID
    add_file_meta(dataset)
    # Read back, so that no element keeps the encoding it came in: pynetdicom would follow that.
    return dcmread(BytesIO(encoded(dataset)))
