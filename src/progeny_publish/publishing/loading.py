"""Reading a job's file once, and doing no more with it than sending needs."""

import threading
from contextlib import suppress
from typing import TYPE_CHECKING, NamedTuple, TypeAlias

from progeny_publish.model.attempt import KnownFile
from progeny_publish.model.job import Job
from progeny_publish.objects.file_keys import file_key
from progeny_publish.pictures.reading import LoadedPicture, loaded_picture, verbatim_of
from progeny_publish.publishing.journal import Journal, JournalError
from progeny_publish.publishing.settings import Settings

if TYPE_CHECKING:
    from progeny_publish.pictures.dicom.verbatim import Verbatim


class Decoded(NamedTuple):
    """A job's pixels."""

    picture: LoadedPicture
    key: str  # The journal will know the file by it. It is empty if there is no journal to tell.


Loaded: TypeAlias = "Decoded | Verbatim | KnownFile"


class Loader:
    """Loads the jobs of one batch, on any thread. It has its own connection to the journal for that."""

    def __init__(self, settings: Settings) -> None:
        self._spool = settings.spool
        self._server = settings.server if settings.destination.is_pacs and settings.journal else None
        self._journal: Journal | None = None
        self._lock = threading.Lock()
        with suppress(JournalError, OSError):  # The recorder reports a journal that fails.
            if settings.resume and self._server and settings.journal and settings.journal.exists():
                self._journal = Journal(settings.journal)

    def close(self) -> None:
        """Close the journal."""
        if self._journal:
            self._journal.close()

    def load(self, job: Job) -> Loaded:
        """The least that will do. A known file is given only when resuming, if all its objects are stored.

        Raises PictureError.
        """
        data = self._spool.read_file(job)
        if verbatim := verbatim_of(job, data):
            return verbatim
        key = self._key(job, data)
        return self._recall(key) or self._decode(job, data, key)

    def decode(self, job: Job) -> Decoded:
        """The job's pixels, whatever the journal knows. Raises PictureError."""
        data = self._spool.read_file(job)
        return self._decode(job, data, self._key(job, data))

    def _decode(self, job: Job, data: bytes, key: str) -> Decoded:
        return Decoded(loaded_picture(job, data, self._spool.decode_source(job, data)), key)

    def _key(self, job: Job, data: bytes) -> str:
        return file_key(job, data, self._server.character_set) if self._server else ""

    def _recall(self, key: str) -> KnownFile | None:
        with self._lock, suppress(JournalError):
            if self._journal and self._server:
                return self._journal.stored_file(
                    key, str(self._server.normalised), warnings_count=self._server.accept_warnings
                )
        return None
