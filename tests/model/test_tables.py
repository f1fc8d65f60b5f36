"""The tables name their functions as text, which neither mypy nor an import checks."""

import pytest
from pydicom.datadict import keyword_dict
from pydicom.uid import UID

from progeny_publish.model.dental.views import PROJECTIONS
from progeny_publish.model.facts import FACTS
from progeny_publish.model.kinds import MARKS_SERIES, MOUNT_SERIES, Kind
from progeny_publish.model.lazy_import import lazy_import
from progeny_publish.model.values.parsers import fact_named
from progeny_publish.objects.build import BUILDERS, WRAPPERS
from progeny_publish.pictures.formats import FORMATS
from progeny_publish.publishing.actions import ACTIONS, MODIFIERS
from progeny_publish.publishing.actions.base import Action


@pytest.mark.parametrize(("name", "row"), FACTS.items(), ids=FACTS)
def test_a_fact_names_what_exists(name, row):
    assert callable(lazy_import(row.parser))
    assert not row.doubt or callable(lazy_import(row.doubt))
    assert not row.completions or len(lazy_import(row.completions))
    assert not row.keyword or row.keyword in keyword_dict
    assert {fact_named(spelling) for spelling in (name, *row.aliases)} == {name}


@pytest.mark.parametrize("kind", Kind)
def test_a_kind_names_what_exists(kind):
    spec = kind.spec
    if spec.mime_type:
        assert callable(WRAPPERS[kind])
    else:
        assert (callable(BUILDERS[kind].image), callable(BUILDERS[kind].source)) == (True, bool(spec.source))
    assert UID(spec.sop_class).type == "SOP Class"
    assert [fact for fact in spec.requires if not FACTS[fact].missing] == []
    assert set(spec.projections) <= set(PROJECTIONS)


@pytest.mark.parametrize("row", ACTIONS, ids=lambda row: row.option)
def test_an_action_names_what_exists(row):
    assert issubclass(lazy_import(f"publishing.actions.{row.action}"), Action)
    assert {*row.goes_with, *row.ignores} <= {*MODIFIERS, *(other.option for other in ACTIONS)}


def test_no_fact_names_a_higher_layer():
    """The import rules cannot see a name in a string."""
    names = [name for row in FACTS.values() for name in (row.parser, row.doubt, row.completions) if name]
    assert {name.partition(".")[0] for name in names} == {"model"}


def test_no_series_number_repeats():
    sources = [kind.spec.source.series for kind in Kind if kind.spec.source]
    numbers = [
        series.number
        for series in (*(kind.spec.series for kind in Kind), *sources, MARKS_SERIES, MOUNT_SERIES)
    ]
    assert len(set(numbers)) == len(numbers)


@pytest.mark.parametrize("row", FORMATS, ids=lambda row: row.name)
def test_a_format_names_what_exists(row):
    names = ("read_header", "decode", "rows") if row.has_rows else ("read_header", "decode")
    assert all(callable(lazy_import(f"pictures.formats.{row.module}:{name}")) for name in names)
