"""The embedded PACS: it keeps what it is sent in a folder, byte for byte."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from pynetdicom import AllStoragePresentationContexts, VerificationPresentationContexts, build_context, evt
from pynetdicom.events import Event

from progeny_publish.model.config import Server
from progeny_publish.model.errors import InputError, reason
from progeny_publish.model.files import whole_file
from progeny_publish.model.values.text import is_uid
from progeny_publish.network.association import TRANSFER_SYNTAXES
from progeny_publish.network.listener import Listener

_SUCCESS, _INVALID_INSTANCE, _OUT_OF_RESOURCES = 0x0000, 0x0117, 0xA700


@contextmanager
def receiving(
    address: Server, folder: Path, report: Callable[[Path, OSError | None], None]
) -> Iterator[Server]:
    """Store what arrives in the folder, for the length of a `with` block.

    Yields the address, with its real port if that was 0. `report` is called for each file, with the error if
    it could not be written. Raises InputError if the port is taken.
    """

    def keep(event: Event) -> int:
        uid = str(event.file_meta.MediaStorageSOPInstanceUID)
        if not is_uid(uid):  # The UID becomes a file name.
            return _INVALID_INSTANCE
        path = folder / f"{uid}.dcm"
        try:
            with whole_file(path) as stream:
                stream.write(event.encoded_dataset())
        except OSError as error:
            report(path, error)
            return _OUT_OF_RESOURCES
        report(path, None)
        return _SUCCESS

    contexts = [
        build_context(str(context.abstract_syntax), list(TRANSFER_SYNTAXES))
        for context in (*VerificationPresentationContexts, *AllStoragePresentationContexts)
    ]
    try:
        listener = Listener((address.host, address.port), address.title, contexts, {evt.EVT_C_STORE: keep})
    except OSError as error:
        raise InputError(
            f"cannot listen on {address.endpoint}: {reason(error)}; try another --port"
        ) from error
    with listener:
        yield Server(address.title, address.host, listener.port)
