"""The entry point: the commands, the process, and the one place where errors become exit codes."""

import gc
import os
import signal
import sys
import warnings
from importlib import import_module
from types import ModuleType
from typing import TYPE_CHECKING, NoReturn

import click

from progeny_publish.cli import options
from progeny_publish.cli.terminal import (
    DONE,
    INTERRUPTED,
    NOT_STORED,
    WRONG_INPUT,
    ending_signals,
    prepare_output,
    say,
    stop_log,
)
from progeny_publish.model.errors import InputError, InterruptError, PublishError
from progeny_publish.model.facts import Section
from progeny_publish.model.version import VERSION

if TYPE_CHECKING:
    from click.shell_completion import CompletionItem

_OBJECTS_BEFORE_FIRST_COLLECTION, _OBJECTS_BETWEEN_COLLECTIONS = 140_000, 20_000
_REUSED_BYTES = 16 * 1024**2
_LARGE_FRAME_WORDS = 2**14
_COMMANDS = {
    "init": "Set up PACS.xml, and test it.",
    "check": "Find out why a PACS cannot be reached.",
    "demo": "Try it all on phantoms, with no PACS.",
    "history": "Show what was sent, and for whom.",
    "withdraw": "Take back what was sent by mistake.",
    "worklist": "List scheduled patients.",
    "watch": "Publish whatever arrives in a folder.",
    "receive": "Run a small PACS for tests.",
}


class _Program(click.Group):
    """`publish` is the default command. A command's module loads only when it is used."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return ["publish", *_COMMANDS]

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in self.list_commands(ctx):
            return None
        command: click.Command = getattr(import_module(f"progeny_publish.cli.commands.{cmd_name}"), cmd_name)
        return command

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if args and args[0] not in (*self.list_commands(ctx), *ctx.help_option_names, "--version"):
            args = ["publish", *args]
        return super().parse_args(ctx, args)

    def format_help(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        publish = self.get_command(ctx, "publish")
        assert isinstance(publish, options.SectionedCommand)
        formatter.write_usage(ctx.command_path, "IMAGE_OR_FOLDER... [OPTIONS]  |  COMMAND [OPTIONS]")
        formatter.write("Send dental X-rays and photos to a PACS, as in: progeny-publish image.png\n")
        publish.format_sections(ctx, formatter, [Section.COMMON])
        with formatter.section("Commands"):
            formatter.write_dl(list(_COMMANDS.items()))
        formatter.write(f"\nEvery option, with examples: {ctx.command_path} --help-all\n")

    def shell_complete(self, ctx: click.Context, incomplete: str) -> list["CompletionItem"]:
        from click.shell_completion import CompletionItem

        publish = self.get_command(ctx, "publish")
        assert publish
        if incomplete.startswith("-"):
            return publish.shell_complete(click.Context(publish), incomplete)
        commands = [
            CompletionItem(name, help=words)
            for name, words in _COMMANDS.items()
            if name.startswith(incomplete)
        ]
        return commands or [CompletionItem(incomplete, type="file")]


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(VERSION, message="progeny-publish %(version)s")
def program() -> None:
    """The command group. `_Program` writes its help."""


def main() -> NoReturn:
    """The entry point: set up the process, run the command, and exit with its code."""
    prepare_process()
    code = run(sys.argv[1:])
    gc.freeze()  # Freezing spares the garbage collection at exit.
    sys.exit(code)


def prepare_process() -> None:
    """Make the settings that hold for the whole process. An entry point does this first."""
    warnings.simplefilter("ignore")  # The libraries' warnings can quote a patient's name.
    _tune_process()
    prepare_output()
    for number in ending_signals():
        signal.signal(number, signal.default_int_handler)


def run(arguments: list[str]) -> int:
    """Run one command line and give its exit code. Every error becomes a message here."""
    try:
        # Left to find the arguments itself, click on Windows would expand a * in a patient's name.
        return program.main(arguments, "progeny-publish", standalone_mode=False, obj=arguments) or DONE
    except click.exceptions.NoArgsIsHelpError as error:
        click.echo(error.format_message(), err=True)
        return WRONG_INPUT
    except click.ClickException as error:
        command = arguments[0] + " " if arguments[0] in _COMMANDS else ""
        _complain(f"{error.format_message()} See 'progeny-publish {command}--help'.")
        return WRONG_INPUT
    except (click.Abort, KeyboardInterrupt, InterruptError):
        _complain("interrupted")
        return INTERRUPTED
    except InputError as error:
        _complain(*str(error).split("\n"))
        return WRONG_INPUT
    except PublishError as error:
        _complain(str(error))
        return NOT_STORED
    except Exception as error:
        if os.environ.get("PROGENY_TRACEBACK"):
            raise
        _complain(
            f"a fault in progeny-publish itself ({type(error).__name__}: {error}). 'progeny-publish history' "
            "shows what was sent; set PROGENY_TRACEBACK=1 for the details to report"
        )
        return NOT_STORED
    finally:
        stop_log()  # Only now, since a log must hold the error that ended its command.


def _complain(first: str, *rest: str) -> None:
    say(f"error: {first}", "red")
    for line in rest:
        say(line)


def _tune_process() -> None:
    """Make the settings that only save time, before pydicom is imported. The Python API makes none."""
    # pydicom would load GDCM at every start. Only the process that decodes a stream needs it.
    sys.modules.setdefault("gdcm", None)  # type: ignore[arg-type]
    # pydicom would also search the disk for the example files of its manual.
    sys.modules.setdefault("pydicom.examples", ModuleType("pydicom.examples"))
    # Loading makes some 120,000 lasting objects, which the collector would search in vain.
    gc.set_threshold(_OBJECTS_BEFORE_FIRST_COLLECTION)
    gc.callbacks.append(lambda *_: gc.set_threshold(_OBJECTS_BETWEEN_COLLECTIONS))
    # CPython keeps frames in chunks of 16 kB, and maps a new chunk for each call that crosses a chunk's end.
    # A loop in pydicom's import can make thousands of such calls. A large frame gets a chunk with spare room.
    run.__code__ = run.__code__.replace(co_stacksize=_LARGE_FRAME_WORDS)
    # glibc returns each picture's memory to the system, and must then fetch it again page by page. After
    # seeing a block of this size freed, glibc keeps twice as much for reuse (see mallopt(3)).
    block = bytes(_REUSED_BYTES)
    del block
    # Pillow's own blocks of 16 MB seldom fit the gaps in that memory, which then grows by a tenth.
    os.environ.setdefault("PILLOW_BLOCK_SIZE", "1m")
