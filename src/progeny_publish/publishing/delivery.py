"""How a batch is to be delivered."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

from progeny_publish.model.config import Config, Server
from progeny_publish.model.errors import InputError
from progeny_publish.model.outcome import WARNING
from progeny_publish.model.patience import Patience


def _python_warning(note: str) -> None:
    warnings.warn(note.removeprefix(WARNING), stacklevel=2)


@dataclass(frozen=True)
class Delivery:
    """Settings that contradict each other, or PACS.xml, are refused on the spot."""

    config: Config
    to: str | None = None
    output: Path | None = None
    dry_run: bool = False
    resume: bool = False
    reassign: bool = False
    worklist: bool = False
    commit: bool = False
    commit_wait: float | None = None  # None waits as long as the timeout
    journal: Path | None = None
    patience: Patience = field(default_factory=Patience)
    warn: Callable[[str], None] = _python_warning

    def __post_init__(self) -> None:
        if not self.patience.timeout > 0:
            raise InputError("the timeout must be more than 0 seconds")
        if self.output and (self.commit or self.resume):
            raise InputError("--output sends nothing, so there is nothing to --commit or --resume")
        if self.server and self.sends:
            self.config.require_permission()

    @property
    def sends(self) -> bool:
        return not (self.output or self.dry_run)

    @property
    def commits(self) -> bool:
        return self.commit and self.sends

    @cached_property
    def server(self) -> Server | None:
        """A run that sends nothing needs no server, but heeds the settings of one that is there."""
        return self.config.server(self.to) if self.sends or self.to or self.config.servers else None
