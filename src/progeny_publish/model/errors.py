"""Every failure that a user can meet. A message names the cause and the next step."""

import os


class PublishError(Exception):
    """The base of all errors that this package raises on purpose."""


class InputError(PublishError):
    """An option, a fact or a file that a user wrote is wrong. Nothing was sent."""


class ConfigError(InputError):
    """PACS.xml is missing or wrong, or forbids sending."""


class PictureError(PublishError):
    """One picture cannot be read exactly. Other pictures are not affected."""


class UnfinishedPictureError(PictureError):
    """The file is empty, cut short or damaged, as one that is still being written would be."""


class UnfinishedInputError(InputError):
    """The file is absent or cut short, as one that is still being written would be."""


class NetworkError(PublishError):
    """An exchange with a DICOM peer failed."""


class UnreachableError(NetworkError):
    """No association with the peer is possible, for any SOP class."""


class RefusedClassError(NetworkError):
    """The peer answers, but does not accept this SOP class."""


class InterruptError(PublishError):
    """The user asked to stop."""


class DeclinedError(InputError):
    """The user saw what would be sent, and did not confirm it."""


def reason(error: BaseException) -> str:
    """The message of a system or library error, without its number or repeated file name."""
    if os.name == "nt" and isinstance(error, PermissionError) and error.filename:
        return "another program has it open, or you lack the permission"  # Python cannot tell the two apart.
    return getattr(error, "strerror", None) or str(error) or type(error).__name__
