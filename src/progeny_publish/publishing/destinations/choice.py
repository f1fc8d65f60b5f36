"""From the options that name a destination to the one destination of a run."""

from pathlib import Path

from progeny_publish.model.errors import InputError
from progeny_publish.publishing.destinations import Destination
from progeny_publish.publishing.destinations.folder import Folder
from progeny_publish.publishing.destinations.pacs import Pacs


def choose_destination(*, output: str | Path | None) -> Destination:
    """The destination that is named, or else the PACS. Raises InputError if several are named."""
    named: list[Destination] = []
    if output:
        named.append(Folder(Path(output)))
    if len(named) > 1:
        options = " and ".join(destination.option for destination in named)
        raise InputError(f"{options} cannot go together; run the command once for each")
    return named[0] if named else Pacs()
