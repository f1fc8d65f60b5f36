"""The work on a watched folder's page as a file, so that it outlasts the program until it has been sent.

Each visit has a folder beside the journal, with `visit.json`, its drawn marks and any dropped files.
"""

import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from progeny_publish.inputs.patterns import Pattern, with_path_facts
from progeny_publish.model.entries import Entry
from progeny_publish.model.files import whole_file
from progeny_publish.model.outcome import Outcome, Status, Trouble
from progeny_publish.publishing.journal import journal_file
from progeny_publish.review.drafts import Draft, Form, SamePatient
from progeny_publish.review.page_data import patient_heading
from progeny_publish.review.state import Review

Json = dict[str, Any]
FILE_NAME = "visit.json"
_VERSION = 1


class SavedVisit(NamedTuple):
    """What a person has done on the page. Pictures go by their numbers."""

    label: str  # What the page calls the visit while it is set aside.
    form: Form
    series_to_fill: str
    with_overview: bool
    drafts: Mapping[int, Draft]
    left_out: Mapping[int, Draft]
    retaken: int | None
    outcomes: Mapping[int | None, Sequence[Outcome]]  # Under None, the failed mounts and overviews.

    @property
    def every_draft(self) -> dict[int, Draft]:
        return {**self.drafts, **self.left_out}

    def put_on(self, review: Review) -> None:
        """Put the work on an empty review, whose lock the caller holds."""
        for number, outcomes in self.outcomes.items():
            for outcome in outcomes:
                review.outcomes.record(number, outcome)
        review.series_to_fill, review.retaken = self.series_to_fill, self.retaken
        review.settings = replace(review.settings, with_overview=self.with_overview)
        review.reopen(self.form, self.drafts, self.left_out)


def folder_of_visits(watched: Path) -> Path:
    """Where this user's unsent work on a watched folder is kept."""
    return journal_file().with_name("visits") / hashlib.sha256(ascii(str(watched)).encode()).hexdigest()[:16]


def label_of_visit(review: Review) -> str:
    heading = patient_heading(review)
    return str(heading["name"] or next(iter(heading["details"]), "No patient yet"))


def save(review: Review, folder: Path) -> None:
    """The caller holds the review's lock. Raises OSError."""
    form = review.form
    content = {
        "version": _VERSION,
        "label": label_of_visit(review),
        "form": {
            "values": form.values,
            "options": form.options,
            "from_page": sorted(form.from_page),
            "fetched": sorted(form.fetched),
            "scheduled": form.scheduled,
        },
        "mount": review.series_to_fill,
        "with_overview": review.settings.with_overview,
        "drafts": {number: _draft_json(draft) for number, draft in review.drafts.items()},
        "left_out": {number: _draft_json(each.draft) for number, each in review.left_out.items()},
        "retaken": review.retaken,
        "failures_of_visit": [_outcome_json(each) for each in review.outcomes.of(None) if not each.ok],
        "outcomes": {
            number: list(map(_outcome_json, review.outcomes.of(number))) for number in review.drafts
        },
    }
    with whole_file(folder / FILE_NAME) as stream:
        stream.write(json.dumps(content, indent=1).encode())


def load(folder: Path, patterns: Sequence[Pattern]) -> SavedVisit:
    """Raises OSError or ValueError. What a person has answered about the look-up is asked again."""
    saved = json.loads((folder / FILE_NAME).read_bytes())
    try:
        if saved["version"] != _VERSION:
            raise ValueError("another version of progeny-publish wrote it")
        form = _form(**saved["form"])
        drafts, left_out = (
            {int(number): _draft(each, form, patterns) for number, each in saved[part].items()}
            for part in ("drafts", "left_out")
        )
        outcomes: dict[int | None, list[Outcome]] = {
            number: [_outcome(each, draft.entry) for each in saved["outcomes"][str(number)]]
            for number, draft in drafts.items()
        }
        if first := next(iter(drafts.values()), None):
            outcomes[None] = [_outcome(each, first.entry) for each in saved["failures_of_visit"]]
        retaken = saved["retaken"] if saved["retaken"] in left_out else None
        return SavedVisit(
            saved["label"], form, saved["mount"], saved["with_overview"], drafts, left_out, retaken, outcomes
        )
    except (LookupError, TypeError, AttributeError) as error:
        raise ValueError("it is damaged") from error


def _form(values: Json, options: Json, from_page: list[str], fetched: list[str], scheduled: str) -> Form:
    return Form(values, options, frozenset(from_page), frozenset(fetched), scheduled)


def _draft_json(draft: Draft) -> Json:
    entry = draft.entry
    position = next(({"view": each.values["view"]} for each in entry.sources if each.by_position), {})
    return {
        "file": str(entry.file),
        "folder": entry.folder and str(entry.folder),
        "modified_ns": entry.modified_ns,
        "series": entry.series,
        "last_turns": [[view, *size, degrees] for (view, size), degrees in entry.last_turns.items()],
        "has_path_facts": entry.path_facts is not None,
        "digest": draft.digest,
        "caution": draft.caution,
        "facts": {**position, **draft.facts},
        "position": draft.position,
        "is_unplaced": draft.is_unplaced,
        "follows": draft.follows,
        "same_patient": draft.same_patient,
        "has_study_date": draft.has_study_date,
    }


def _draft(saved: Json, form: Form, patterns: Sequence[Pattern]) -> Draft:
    turns = {(view, (width, height)): degrees for view, width, height, degrees in saved["last_turns"]}
    entry = Entry(Path(saved["file"]), (form.source,), series=saved["series"], last_turns=turns)
    entry = replace(entry, folder=saved["folder"] and Path(saved["folder"]), modified_ns=saved["modified_ns"])
    return Draft(
        with_path_facts(entry, patterns) if saved["has_path_facts"] else entry,
        saved["facts"],
        position=saved.get("position"),
        is_unplaced=saved["is_unplaced"],
        follows=saved["follows"],
        same_patient=saved["same_patient"] and SamePatient(*saved["same_patient"]),
        has_study_date=saved["has_study_date"],
        digest=saved["digest"],
        caution=saved["caution"],
    )


def _outcome_json(outcome: Outcome) -> Json:
    return {
        "role": outcome.role,
        "status": outcome.status,
        "message": outcome.message,
        "trouble": outcome.trouble and outcome.trouble.name,
        "committed": outcome.committed,
    }


def _outcome(saved: Json, entry: Entry) -> Outcome:
    status, trouble = Status(saved["status"]), saved["trouble"] and Trouble[saved["trouble"]]
    return Outcome(
        entry.file,
        status,
        saved["message"],
        trouble,
        committed=saved["committed"],
        role=saved["role"],
        entry=entry,
    )
