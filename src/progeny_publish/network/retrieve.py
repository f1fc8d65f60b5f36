"""Fetching one object from a PACS with C-GET (PS3.4 C.4.3)."""

from contextlib import closing

from pydicom import uid
from pynetdicom import evt
from pynetdicom.events import Event

from progeny_publish.model.dental.mount import ImageReference
from progeny_publish.model.errors import NetworkError
from progeny_publish.network.association import CallingAE, release
from progeny_publish.network.explanations import retrieval_status_words
from progeny_publish.network.internals import keep_queries_out_of_logs
from progeny_publish.network.link import LinkError
from progeny_publish.network.query import PENDING
from progeny_publish.objects.elements import item

STUDY_ROOT_GET = uid.UID("1.2.840.10008.5.1.4.1.2.2.3")

_SUCCESS, _INVALID_INSTANCE = 0x0000, 0x0117
_MOST_PROGRESS_REPORTS = 1000


def fetch(calling_ae: CallingAE, wanted: ImageReference) -> bytes:
    """The object as a DICOM file, in whichever transfer syntax the PACS chose.

    Raises NetworkError unless the PACS sends it and then reports success.
    """
    files: list[bytes] = []

    def keep(event: Event) -> int:
        if files or event.file_meta.MediaStorageSOPInstanceUID != wanted.instance_uid:
            return _INVALID_INSTANCE
        files.append(event.encoded_dataset())
        return _SUCCESS

    query = item(
        {
            "QueryRetrieveLevel": "IMAGE",
            "StudyInstanceUID": wanted.study_uid,
            "SeriesInstanceUID": wanted.series_uid,
            "SOPInstanceUID": wanted.instance_uid,
        }
    )
    server = calling_ae.server
    keep_queries_out_of_logs()
    with closing(calling_ae.connect({evt.EVT_C_STORE: keep})) as association:
        calling_ae.secure(association)
        calling_ae.negotiate(association, [STUDY_ROOT_GET], receiving=wanted.sop_class)
        try:
            for count, (status, _) in enumerate(association.send_c_get(query, STUDY_ROOT_GET)):
                if status.Status not in (_SUCCESS, *PENDING):
                    raise NetworkError(f"{server} failed to return it, with {retrieval_status_words(status)}")
                if count > _MOST_PROGRESS_REPORTS:
                    raise NetworkError(f"{server} did not finish returning it; tell its administrator")
        except LinkError as error:
            raise NetworkError(
                f"{server} {error} while returning it: ask its administrator whether the calling title "
                f"{calling_ae.title} may retrieve (C-GET)"
            ) from error
        release(association)
    if not files:
        raise NetworkError(f"{server} reported success, but did not return it; tell its administrator")
    return files[0]
