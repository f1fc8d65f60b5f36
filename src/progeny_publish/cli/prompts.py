"""Asking one question until the answer is good."""

from collections.abc import Callable, Sequence

import click

from progeny_publish.cli.terminal import say
from progeny_publish.model.errors import InputError
from progeny_publish.model.query_answers import WorklistEntry
from progeny_publish.model.values.text import choice, printable, tidy, whole_number


def ask(question: str, check: Callable[[str], object], default: str | None = None) -> str:
    """Ask until `check` raises no InputError for the answer. A default of "" makes the question optional."""
    while True:
        answer = tidy(
            click.prompt(printable(question), default, show_default=bool(default), err=True, type=str)
        )
        try:
            if answer or default != "":
                check(answer)
        except InputError as error:
            say(f"  {error}", "red")
        else:
            return answer


def agree(question: str, *, default: bool) -> bool:
    """Ask a question that takes yes or no. Enter gives the default."""

    def check(answer: str) -> bool:
        return choice(answer, {"yes": True, "no": False}, {"y": "yes", "n": "no"})

    answer = ask(f"{question} [{'Y/n' if default else 'y/N'}]", check, "")
    return check(answer) if answer else default


def pick_worklist_entry(appointments: Sequence[WorklistEntry]) -> WorklistEntry:
    """List the entries and let the user choose one."""
    say("Scheduled patients:")
    for number, appointment in enumerate(appointments, 1):
        say(f"{number:>4}  {appointment}")

    def chosen(answer: str) -> WorklistEntry:
        return appointments[whole_number(answer, 1, len(appointments)) - 1]

    return chosen(ask("Which one (its number in this list)", chosen))
