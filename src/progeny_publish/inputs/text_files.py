"""Reading the text files that users write: size limits, encodings, and JSON with advice on its mistakes."""

import json
from pathlib import Path
from typing import Any

from progeny_publish.model.errors import InputError, UnfinishedInputError, reason
from progeny_publish.model.files import decode_text
from progeny_publish.model.notes import Note, warning
from progeny_publish.model.values.encodings import ENCODING_ADVICE, find_non_western
from progeny_publish.model.values.text import quoted

MIB = 1024**2


def read_bytes(path: Path, limit: int) -> bytes:
    """A whole file of at most `limit` bytes. Raises InputError."""
    try:
        with path.open("rb") as stream:
            if path.stat().st_size > limit or len(data := stream.read(limit + 1)) > limit:
                raise InputError(f"the file is over the limit of {limit // MIB} MiB")
    except FileNotFoundError:
        raise UnfinishedInputError("there is no such file") from None
    except (OSError, ValueError) as error:
        raise InputError(f"cannot read the file: {reason(error)}") from error
    return data


def to_text(data: bytes, path: Path, encoding: str | None = "") -> tuple[str, tuple[Note, ...]]:
    """A file's text, and a warning if its encoding is in doubt.

    `encoding` is the value of `--encoding`, for files that are not Unicode. Pass None for a file that the
    option does not apply to, so that no message recommends it.
    """
    text, guessed = decode_text(data)
    if not guessed:
        return text, ()
    if encoding:
        try:
            return data.decode(encoding), ()
        except UnicodeDecodeError as error:
            line = data.count(b"\n", 0, error.start) + 1
            raise InputError(f"line {line} is not in the encoding {encoding}; check --encoding") from None
    remedy = "" if encoding is None else f", or {ENCODING_ADVICE}"
    if odd := find_non_western(text):
        line = len(text[: odd.end()].splitlines())
        raise InputError(
            f"line {line} is in neither UTF-8 nor Windows-1252 ({quoted(odd[0])}); "
            f"save the file as UTF-8{remedy}"
        )
    return text, (
        warning(f"{path.name} is not UTF-8 and was read as Windows-1252; check names with accents{remedy}"),
    )


def parse_json(text: str) -> Any:
    """Parse JSON, keeping numbers as text so that an ID keeps every digit. Raises InputError."""
    text = text.rstrip("\x1a")  # Old Windows tools end a file with Ctrl-Z.
    try:
        return json.loads(
            text,
            parse_int=str,
            parse_float=_decimal_as_text,
            parse_constant=str,
            object_pairs_hook=_object_without_conflicts,
        )
    except RecursionError:
        raise InputError("the JSON is nested too deeply") from None
    except json.JSONDecodeError as error:
        kind = InputError if text.rstrip().endswith(("}", "]")) else UnfinishedInputError
        raise kind(
            f"not valid JSON at line {error.lineno}, column {error.colno}: {_json_advice(error)}"
        ) from None


def _decimal_as_text(text: str) -> str:
    return text.removesuffix(".0")  # Some programs write every number with a point.


def _json_advice(error: json.JSONDecodeError) -> str:
    before, after = error.doc[: error.pos].rstrip(), error.doc[error.pos :]
    if not error.doc.strip("\0 \r\n"):
        return "the file is empty"
    if error.pos == 0 and after[:1] not in ("/", "#"):
        return "the file must start with {"
    if "escape" in error.msg:
        return "write a backslash twice, or use / in a path and a comma in an orientation"
    if "trailing comma" in error.msg or (before.endswith(",") and after[:1] in ("}", "]")):
        return "remove the comma after the last item"
    if after[:1] in ("'", "\u201c", "\u201d", "\u2018"):
        return 'use straight double quotes (")'
    if after[:1] in ("/", "#"):
        return "JSON has no comments"
    if before.endswith("0") and after[:1].isdigit():
        return "put a number with leading zeros in double quotes"
    return error.msg.lower()


def _object_without_conflicts(pairs: list[tuple[str, Any]]) -> dict[str, Any]:
    result: dict[str, Any] = {}
    for key, value in pairs:
        if result.setdefault(key, value) != value:
            raise InputError(f"{quoted(key)} is given twice, with different values")
    return result
