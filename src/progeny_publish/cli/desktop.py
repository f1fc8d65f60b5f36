"""`progeny-review`: the review page for those who start it from Explorer or from another program.

Such a start gets a window of its own, which closes when the program ends.
"""

import sys
from contextlib import suppress
from typing import NoReturn

import click

from progeny_publish.cli.commands.publish import publish
from progeny_publish.cli.main import prepare_process, run
from progeny_publish.cli.terminal import DONE, INTERRUPTED, NOT_STORED, agree, is_interactive, say
from progeny_publish.inputs.pacs_xml import find_config

# With one of these options, the page can do its work without the usual PACS.xml.
_OWN_DESTINATION = ("config_file", "to", "output", "media", "dry_run")


def main() -> NoReturn:
    """The entry point, which takes the arguments of `progeny-publish --review`."""
    prepare_process()
    code = INTERRUPTED
    with suppress(click.Abort, KeyboardInterrupt):
        code = _set_up_and_review(sys.argv[1:])
    if code != DONE and is_interactive():
        with suppress(click.Abort):
            click.prompt("\nPress Enter to close this window", "", show_default=False, err=True)
    sys.exit(code)


def _set_up_and_review(arguments: list[str]) -> int:
    if is_interactive() and _lacks_pacs_xml(arguments) and (code := _set_up()) != DONE:
        return code
    return run(["publish", "--review", *arguments])


def _lacks_pacs_xml(arguments: list[str]) -> bool:
    """Only a command line that would open the page leads through the set-up."""
    if {"-h", "--help", "--help-all"}.intersection(arguments):
        return False
    try:
        given = publish.make_context(None, list(arguments)).params
    except click.UsageError:  # Running the command reports the error.
        return False
    return find_config() is None and not any(given[name] for name in (*_OWN_DESTINATION, "no_input"))


def _set_up() -> int:
    """Run `init` until its test succeeds or the user gives up, and give its exit code."""
    say("This computer does not know your PACS yet. Your PACS administrator has the answers.")
    code = run(["init"])
    while code == NOT_STORED and agree("The test failed. Answer the questions again?", default=True):
        code = run(["init", "--force"])
    return code
