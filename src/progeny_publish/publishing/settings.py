"""How a batch is to be published."""

from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from progeny_publish.model.config import Config, Server
from progeny_publish.model.errors import InputError
from progeny_publish.model.timeout import Timeout
from progeny_publish.pictures.cache import Spool
from progeny_publish.publishing.destinations import Destination

if TYPE_CHECKING:
    from progeny_publish.network.association import CallingAE


@dataclass(frozen=True)
class Settings:
    """The options of a run. Making it raises InputError if they contradict each other or PACS.xml."""

    config: Config
    destination: Destination
    to: str | None = None
    dry_run: bool = False
    preview: Path | None = None
    with_mount: bool = False
    skip_invalid: bool = False
    resume: bool = False
    reassign: bool = False
    worklist: bool = False
    no_query: bool = False
    verify: bool = False
    verify_pixels: bool = False
    commit: bool = False
    commit_wait: float | None = None  # None waits as long as the timeout.
    journal: Path | None = None
    timeout: Timeout = field(default_factory=Timeout)
    write_manifest: Path | None = None
    spool: Spool = field(default_factory=Spool)  # It holds what the guard has decoded, until that is sent.

    def __post_init__(self) -> None:
        if not self.timeout.seconds > 0:
            raise InputError("the timeout must be more than 0 seconds")
        if not self.destination.is_pacs and (self.commit or self.resume):
            raise InputError(
                f"{self.destination.option} sends nothing, so there is nothing to --commit or --resume"
            )
        if not self.destination.is_pacs and self.verifies:
            raise InputError(f"{self.destination.option} sends nothing, so there is nothing to --verify")
        does_more = self.preview or self.commit or self.verifies or not self.destination.is_pacs
        if self.write_manifest and does_more:
            raise InputError(
                "--write-manifest only writes the list; "
                "leave out --preview, --commit, --verify, --output and --media"
            )
        if self.server and self.sends:
            self.config.require_permission()

    @property
    def sends(self) -> bool:
        """Whether objects really go to a PACS."""
        return self.destination.is_pacs and not (self.dry_run or self.verifies or self.write_manifest)

    @property
    def verifies(self) -> bool:
        """Whether the PACS is only asked for the objects."""
        return self.verify or self.verify_pixels

    @property
    def looks_up(self) -> bool:
        """Whether patient IDs are looked up first. Verification compares each object's patient itself."""
        is_wanted = self.destination.is_pacs and not (self.no_query or self.verifies or self.write_manifest)
        return is_wanted and self.server is not None and self.server.query

    @property
    def commits(self) -> bool:
        """Whether storage commitment will be asked for."""
        return self.commit and self.sends

    @cached_property
    def server(self) -> Server | None:
        """A run that sends nothing needs no server, but heeds the settings of one that is there."""
        is_needed = self.sends or self.verifies
        return self.config.server(self.to) if is_needed or self.to or self.config.servers else None

    def calling_ae(self) -> "CallingAE":
        """This station's way to the server. Raises ConfigError if a key or a password cannot be read."""
        from progeny_publish.network.association import CallingAE

        assert self.server
        return CallingAE(self.server, self.config.station.title, self.timeout)
