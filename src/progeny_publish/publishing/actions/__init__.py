"""The table of actions: what a run can do with its objects, and which options go with each.

`--help` reads this table, so a row names its class, which is imported when the action is chosen.
"""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, NamedTuple

from progeny_publish.model.errors import InputError
from progeny_publish.model.facts import Section
from progeny_publish.model.lazy_import import lazy_import
from progeny_publish.model.notes import Tell, warning

if TYPE_CHECKING:
    from progeny_publish.publishing.actions.base import Action

Options = Mapping[str, Any]
"""The values of a run's options, by names such as "dry-run". None and False mean "not given"."""


class ActionRow(NamedTuple):
    """An action with the option that chooses it. `--dry-run` goes with every action."""

    option: str
    action: str  # The module and the class in this package.
    does: str  # What the action does, for an error: "--preview only draws, so it cannot go with ...".
    section: Section
    help: str
    metavar: str = ""  # Empty for a switch. Any other option takes a path.
    goes_with: tuple[str, ...] = ()  # Other actions' options, and `MODIFIERS`.
    ignores: tuple[str, ...] = ()  # Options that were accepted in a release, but have no effect.


# Options that change an action without choosing one.
MODIFIERS = ("commit", "resume", "review", "mix-patients", "report")

# The first row whose option is given is the action of the run.
ACTIONS = (
    ActionRow(
        "write-manifest",
        "manifest:WriteManifest",
        "only writes the list",
        Section.RUNNING,
        "List what was understood (.xlsx, .csv); send nothing.",
        metavar="FILE",
        goes_with=("resume",),
    ),
    ActionRow(
        "verify",
        "verify:Verify",
        "only asks the PACS",
        Section.RUNNING,
        "Ask if the PACS holds it all; send nothing.",
        goes_with=("verify-pixels", "preview", "resume", "report"),
        ignores=("commit",),
    ),
    ActionRow(
        "verify-pixels",
        "verify:Verify",
        "only asks the PACS",
        Section.RUNNING,
        "Verify, and compare the pixels too.",
        goes_with=("preview", "resume", "report"),
        ignores=("commit",),
    ),
    ActionRow(
        "preview",
        "preview:Preview",
        "only draws",
        Section.COMMON,
        "Draw what the PACS will show; send nothing.",
        metavar="FILE.png",
        goes_with=("resume", "review"),
    ),
    ActionRow(
        "output",
        "folder:Folder",
        "only writes files",
        Section.WHERE,
        "Write .dcm files; send nothing.",
        metavar="DIR",
        goes_with=("review", "report"),
    ),
    ActionRow(
        "media",
        "medium:Medium",
        "only writes a medium",
        Section.WHERE,
        "Write a medium for a referral; send nothing.",
        metavar="DIR|FILE.zip",
        goes_with=("mix-patients", "review", "report"),
    ),
)
_SEND = ActionRow(
    "", "send:Send", "", Section.OPTIONS, "", goes_with=("commit", "resume", "review", "report")
)


def choose_action(options: Options, tell: Tell) -> "Action":
    """The one action that the options ask for. Raises InputError if they do not go together."""
    names = (*(row.option for row in ACTIONS), *MODIFIERS)
    given = [name for name in names if options.get(name) not in (None, False)]
    rows = [row for row in ACTIONS if row.option in given] or [_SEND]
    # An action that only accompanies another, as --preview does with --verify, has its say too.
    for position, row in enumerate(rows):
        accepted = (*(earlier.option for earlier in rows[: position + 1]), *row.goes_with, *row.ignores)
        if other := next((name for name in given if name not in accepted), None):
            raise InputError(_conflict(row, other))
    for other in rows[0].ignores:
        if other in given:
            tell(warning(f"--{rows[0].option} {rows[0].does} and sends nothing, so --{other} is ignored"))
    action: Action = lazy_import(f"publishing.actions.{rows[0].action}").from_options(options)
    return action


def _conflict(row: ActionRow, other: str) -> str:
    if row is not _SEND:
        return f"--{row.option} {row.does}, so it cannot go with --{other}"
    needed = " or ".join(f"--{each.option}" for each in ACTIONS if other in each.goes_with)
    return f"--{other} means something only with {needed}"
