"""A peer's A-ASSOCIATE PDU, reduced to the items that we act on (PS3.8 9.3.2 and 9.3.3).

pynetdicom validates every field that it decodes, and fails on an item that it does not know. The standard
says to skip such items, and not to test reserved fields or the transfer syntax of a refused context. So
pynetdicom is given a PDU without them, and without values that only describe the peer.
"""

import re
import struct
from collections.abc import Iterator

from pydicom.uid import ImplicitVRLittleEndian

_FIXED_FIELDS = struct.Struct(">H2x16s16s32x")  # The protocol version and the two AE titles.
_ITEM_HEADER = struct.Struct(">BxH")
_CONTEXT_FIELDS = struct.Struct(">BxBx")  # The presentation context's ID and its result.
_APPLICATION_CONTEXT, _PROPOSED_CONTEXT, _ANSWERED_CONTEXT = 0x10, 0x20, 0x21
_ABSTRACT_SYNTAX, _TRANSFER_SYNTAX = 0x30, 0x40
_USER_INFORMATION, _MAXIMUM_LENGTH, _ROLE_SELECTION = 0x50, 0x51, 0x54
_DICOM_APPLICATION_CONTEXT = b"1.2.840.10008.3.1.1.1"
_ACCEPTED = 0


def reduced_acceptance(body: bytes) -> bytes:
    """The body of an A-ASSOCIATE-AC with only its context results and its maximum length.

    Raises ValueError or struct.error if one of those is damaged.
    """
    items = body[_FIXED_FIELDS.size :]
    contexts = [_answered_context(content) for content in _contents(items, _ANSWERED_CONTEXT)]
    if not contexts:
        raise ValueError("no presentation context is answered")
    return _body(body, contexts, _user_items(items, _MAXIMUM_LENGTH))


def reduced_request(body: bytes) -> bytes:
    """The body of an A-ASSOCIATE-RQ with only its proposed contexts, its roles and its maximum length.

    Raises ValueError or struct.error if one of those is damaged.
    """
    items = body[_FIXED_FIELDS.size :]
    contexts = [_proposed_context(content) for content in _contents(items, _PROPOSED_CONTEXT)]
    return _body(body, contexts, _user_items(items, _MAXIMUM_LENGTH) + _user_items(items, _ROLE_SELECTION))


def _body(original: bytes, contexts: list[bytes], user_items: bytes) -> bytes:
    versions, called, calling = _FIXED_FIELDS.unpack_from(original)
    return b"".join(
        (
            _FIXED_FIELDS.pack(versions & 1, _title(called), _title(calling)),  # Only bit 0 may be tested.
            _item(_APPLICATION_CONTEXT, _DICOM_APPLICATION_CONTEXT),
            *contexts,
            _item(_USER_INFORMATION, user_items),
        )
    )


def _title(field: bytes) -> bytes:
    """The AE title with a question mark for each byte that it may not hold. Nothing depends on the title."""
    title = re.sub(rb"[^ -~]|\\", b"?", field.strip(b"\0 "))
    return (title or b"?").ljust(len(field))


def _answered_context(content: bytes) -> bytes:
    context_id, result = _CONTEXT_FIELDS.unpack_from(content)
    if result == _ACCEPTED:
        syntax = _uid_items(content, _TRANSFER_SYNTAX)[0]
    else:
        syntax = _item(_TRANSFER_SYNTAX, ImplicitVRLittleEndian.encode())
    return _item(_ANSWERED_CONTEXT, _CONTEXT_FIELDS.pack(context_id, result) + syntax)


def _proposed_context(content: bytes) -> bytes:
    syntaxes = [*_uid_items(content, _ABSTRACT_SYNTAX), *_uid_items(content, _TRANSFER_SYNTAX)]
    return _item(_PROPOSED_CONTEXT, content[: _CONTEXT_FIELDS.size] + b"".join(syntaxes))


def _uid_items(context: bytes, item_type: int) -> list[bytes]:
    """A context's sub-items of this type, of which there must be one, without the padding of their UIDs."""
    uids = [uid.strip(b"\0 ") for uid in _contents(context[_CONTEXT_FIELDS.size :], item_type)]
    if not uids or not all(uids):
        raise ValueError("a presentation context lacks a syntax")
    return [_item(item_type, uid) for uid in uids]


def _user_items(items: bytes, item_type: int) -> bytes:
    return b"".join(
        _item(item_type, content)
        for user_information in _contents(items, _USER_INFORMATION)
        for content in _contents(user_information, item_type)
    )


def _contents(items: bytes, wanted_type: int) -> Iterator[bytes]:
    """The content of each item of one type. Other items, and padding at the end, are skipped."""
    end = 0
    while end + _ITEM_HEADER.size <= len(items):
        item_type, length = _ITEM_HEADER.unpack_from(items, end)
        start = end + _ITEM_HEADER.size
        end = start + length
        if item_type == wanted_type:
            if end > len(items):
                raise ValueError(f"item {item_type:02X}H is cut short")
            yield items[start:end]


def _item(item_type: int, content: bytes) -> bytes:
    return _ITEM_HEADER.pack(item_type, len(content)) + content
