"""From the options that name a destination to the one destination of a run."""

from pathlib import Path

from progeny_publish.model.errors import InputError
from progeny_publish.publishing.destinations import Destination
from progeny_publish.publishing.destinations.pacs import Pacs


def choose_destination(
    *, output: str | Path | None, media: str | Path | None, mix_patients: bool
) -> Destination:
    """The destination that is named, or else the PACS. Raises InputError if several are named."""
    # A script's unset variable must not turn a referral into pictures in the PACS.
    if media == "":
        raise InputError("--media is empty")
    named: list[Destination] = []
    if output:
        from progeny_publish.publishing.destinations.folder import Folder

        named.append(Folder(Path(output)))
    if media:
        from progeny_publish.publishing.destinations.medium import Medium

        named.append(Medium(Path(media), mix_patients))
    elif mix_patients:
        raise InputError("--mix-patients means something only with --media")
    if len(named) > 1:
        options = " and ".join(destination.option for destination in named)
        raise InputError(f"{options} cannot go together; run the command once for each")
    return named[0] if named else Pacs()
