"""The settings of a run: its action, and the options that hold for every action."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from progeny_publish.model.config import Config, Server
from progeny_publish.model.errors import InputError
from progeny_publish.model.kinds import Role
from progeny_publish.model.timeout import Timeout
from progeny_publish.pictures.cache import Spool
from progeny_publish.publishing.actions.base import Action

if TYPE_CHECKING:
    from progeny_publish.inputs.patient_list import PatientList
    from progeny_publish.network.association import CallingAE


@dataclass(frozen=True)
class Settings:
    """Making the settings raises InputError if PACS.xml lacks the server, or forbids the action."""

    config: Config
    action: Action
    to: str | None = None
    with_mount: bool = False
    with_overview: bool = False
    skip_invalid: bool = False
    reassign: bool = False
    worklist: bool = False
    no_query: bool = False
    patients: "PatientList | None" = None
    journal: Path | None = None
    timeout: Timeout = field(default_factory=Timeout)
    spool: Spool = field(default_factory=Spool)  # The pictures that were decoded before the action's turn.

    def __post_init__(self) -> None:
        if not self.timeout.seconds > 0:
            raise InputError("the timeout must be more than 0 seconds")
        if self.server and self.action.sends:
            self.config.require_permission()

    @property
    def visit_roles(self) -> list[Role]:
        """The objects that each visit gets after its images."""
        wanted = {Role.MOUNT: self.with_mount, Role.OVERVIEW: self.with_overview}
        return [role for role, is_wanted in wanted.items() if is_wanted]

    @property
    def looks_up(self) -> bool:
        """Whether patient IDs are looked up in the PACS before anything is sent."""
        is_wanted = self.action.looks_patients_up and not self.no_query
        return is_wanted and self.server is not None and self.server.query

    @cached_property
    def server(self) -> Server | None:
        """A run that sends nothing needs no server, but heeds the settings of one that is there."""
        is_named = self.to or self.config.servers
        return self.config.server(self.to) if is_named or self.action.needs_server else None

    def calling_ae(self) -> "CallingAE":
        """This station's way to the server. Raises ConfigError if a key or a password cannot be read."""
        from progeny_publish.network.association import CallingAE

        assert self.server
        return CallingAE(self.server, self.config.station.title, self.timeout)
