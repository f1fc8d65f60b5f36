"""Filling a PACS that answers queries, without the product."""

from pydicom import Dataset, FileMetaDataset, uid

from support.programs import call
from support.settings import server, write_config


def title_of(archive):
    return archive.to.partition("@")[0]


def use(archive, more='Query="true"'):
    write_config(server(archive.port, more, title_of(archive)))


def store(archive, file, *flags):
    call("storescu", "-R", *flags, "-aec", title_of(archive), "127.0.0.1", archive.port, file)


def seed(archive, patient_id, name, **attributes):
    """Store a study of this patient."""
    dataset = Dataset()
    dataset.SpecificCharacterSet = "ISO_IR 192"
    dataset.SOPClassUID = uid.SecondaryCaptureImageStorage
    for keyword in ("SOPInstanceUID", "SeriesInstanceUID", "StudyInstanceUID"):
        setattr(dataset, keyword, uid.generate_uid())
    dataset.update({"PatientID": patient_id, "PatientName": name, **attributes})
    dataset.file_meta = FileMetaDataset()
    dataset.file_meta.TransferSyntaxUID = uid.ExplicitVRLittleEndian
    dataset.save_as("seed.tmp", enforce_file_format=True)
    store(archive, "seed.tmp")
