"""The key by which the journal knows a file: equal keys give equal objects.

It takes in every field of the job but those that are named here, so a new fact joins it by itself. A key
that changes does no harm: the picture is decoded once more to learn its UIDs.
"""

import hashlib
import json
from dataclasses import fields, is_dataclass
from enum import Enum

from progeny_publish.model.facts import Facts
from progeny_publish.model.job import Job
from progeny_publish.model.version import VERSION

# No object depends on these. Where the file's time counts, it is in `taken`.
_LEFT_OUT = ("file", "stamp", "notes", "misreading")
_FIELDS = [field.name for field in fields(Job) if field.name not in _LEFT_OUT]


def file_key(job: Job, data: bytes, character_set: str | None) -> str:
    """A digest of the file's bytes, its facts, the server's character set and this program's version."""
    facts = {name: getattr(job, name) for name in _FIELDS}
    digest = hashlib.sha256(
        json.dumps([VERSION, character_set, facts], default=_plain, sort_keys=True).encode()
    )
    digest.update(data)
    return digest.hexdigest()


def _plain(value: object) -> object:
    """What JSON cannot write by itself, in a form that is the same in every process."""
    if isinstance(value, Enum):
        return value.name
    if isinstance(value, Facts):
        return vars(value)
    if isinstance(value, frozenset | set):
        return sorted(map(repr, value))
    if is_dataclass(value):
        return [getattr(value, field.name) for field in fields(value)]
    return repr(value)
