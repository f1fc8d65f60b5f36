"""An entry once it is checked, and the plan that a batch of them makes."""

from collections.abc import Sequence
from dataclasses import dataclass, field

from progeny_publish.inputs.entries import Entry
from progeny_publish.model.facts import Facts, FactsError, Fault, Source
from progeny_publish.model.job import Job
from progeny_publish.model.outcome import Outcome, Status, Trouble

Step = Job | Outcome  # an outcome stands for a file that will not be published


@dataclass(slots=True)
class Checked:
    entry: Entry
    jobs: list[Job] = field(default_factory=list)  # one a page
    faults: list[Fault] = field(default_factory=list)
    unreadable: Outcome | None = None
    origins: dict[str, Source] = field(default_factory=dict)
    facts: Facts = Facts()  # noqa: RUF009 - a tuple, so it is safe to share
    sides: tuple[int, ...] = ()  # of its first page, the shorter first

    def locate(self, fact: str) -> str:
        source = self.origins.get(fact)
        return source.locate(fact) if source and not source.is_shared else self.entry.where


def steps_of(batch: Sequence[Checked], *, skip_invalid: bool = False) -> list[Step]:
    """Raises FactsError with every fault, unless faulty entries may be skipped and others remain."""
    faults = [fault for checked in batch for fault in checked.faults]
    if faults and not (skip_invalid and any(checked.jobs and not checked.faults for checked in batch)):
        raise FactsError(faults)
    steps: list[Step] = []
    for checked in batch:
        if checked.faults:
            message = "invalid: " + "; ".join(dict.fromkeys(map(str, checked.faults)))
            steps.append(Outcome(checked.entry.file, Status.SKIPPED, message, Trouble.OBJECT))
        else:
            steps += [checked.unreadable] if checked.unreadable else checked.jobs
    return steps


def jobs_in(steps: Sequence[Step]) -> list[Job]:
    return [step for step in steps if isinstance(step, Job)]
