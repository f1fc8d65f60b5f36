"""Facts in paths."""

import itertools
import random
from pathlib import Path

import pydicom
import pytest

from progeny_publish import InputError, publish
from progeny_publish.inputs.patterns import MOST_SPLITS, parse_patterns, with_path_facts
from progeny_publish.model.entries import Entry

from support.pictures import picture

PATTERN = "{family-name}_{given-name}_{patient-id}/{taken}/PA_{tooth}.png"
OPTIONS = ["--pixel-spacing", "0.03", "--output", "out"]


def read(path, *patterns):
    entry = with_path_facts(Entry(Path("export", path), folder=Path("export")), parse_patterns(patterns))
    return entry.faults[0].message if entry.faults else entry.path_facts.values


def written():
    return [pydicom.dcmread(file) for file in sorted(Path("out").rglob("*.dcm"))]


def test_an_archive_reaches_the_pacs_by_its_paths(cli, pacs):
    picture("export/Phantom_Jane_007/2015-04-25/pa_46.PNG")
    assert cli("export", "--pattern", PATTERN, "--pixel-spacing", "0.03", "--to", pacs.to).code == 0
    arrived = pydicom.dcmread(*pacs.files)
    assert (arrived.PatientName, arrived.PatientID) == ("Phantom^Jane", "007")
    assert (arrived.StudyDate, arrived.ImageLaterality) == ("20150425", "R")


@pytest.mark.parametrize(
    ("pattern", "path", "facts"),
    [
        (r"Id {Patient ID}\*.PNG", "ID aB1/x.png", {"patient-id": "aB1"}),
        ("RÖNTGEN_{family-name}.png", "ro\u0308ntgen_Mu\u0308ller.png", {"family-name": "Müller"}),
        ("STRASSE{patient-id}.png", "straße7.png", {"patient-id": "7"}),
        ("./{{{patient-id}}} (a)+[b].png", "{7} (a)+[b].png", {"patient-id": "7"}),
        ("{family-name},{given-name}/*", "Doe, Jo/a", {"family-name": "Doe", "given-name": "Jo"}),
        ("{patient-id}/*_*", "7/a_b_c_d", {"patient-id": "7"}),
        ("{patient-id}-{taken}.png", "7-2015-04-25.png", {"patient-id": "7", "taken": "2015-04-25"}),
        ("*_{tooth}.png", "X_PA_46.png", {"tooth": "46"}),
        ("*_{tooth}.png", "PA_20150425_46.png", {"tooth": "46"}),
        ("{tooth}*.png", "39.png", {"tooth": "39"}),
        ("*{tooth}.png", "146.png", {"tooth": "146"}),
        ("{taken}*.png", "2015-04-25.png", {"taken": "2015-04-25"}),
        ("{taken}*.png", "2015-04-25_1.png", {"taken": "2015-04-25"}),
        ("{tooth}_*", "46_b_c.png", {"tooth": "46"}),
        ("{patient-id}/{patient-id}_*", "7_8/7_8_9.png", {"patient-id": "7_8"}),
        ("{taken}/{taken}.png", "2015-04-25/20150425.png", {"taken": "2015-04-25"}),
        ("{family-name}/{family-name}.png", "Doe/DOE.png", {"family-name": "Doe"}),
        ("{patient-id}/**", "7/a.png", {"patient-id": "7"}),
        ("{patient-id}/**", "7/a/b/c.png", {"patient-id": "7"}),
        ("{patient-id}/**.png", "7/a/b.png", {"patient-id": "7"}),
        (r"**\{tooth}.png", "46.png", {"tooth": "46"}),
        ("{patient-id}/**/**/{tooth}.png", "7/a/b/46.png", {"patient-id": "7", "tooth": "46"}),
        ("**/{patient-id}/{taken}/**", "4/4001/20150425/a/b", {"patient-id": "4001", "taken": "20150425"}),
        ("**/{patient-id:digits}/**", "S/SmithJohn4001/scans/1.png", {"patient-id": "4001"}),
        ("{patient-id:digits}/*", "Smith John 4001/a", {"patient-id": "4001"}),
        ("{Patient ID:Digits}/*", "004001/a", {"patient-id": "004001"}),
        ("*{patient-id:digits}/*", "SmithJohn4001/a", {"patient-id": "4001"}),
        ("*{patient-id:digits}/*", "Smith John 2nd 4001/a", {"patient-id": "4001"}),
        ("{patient-id:digits}*/*", "4001 Smith 2nd/a", {"patient-id": "4001"}),
        ("{patient-id:digits}_{tooth}.png", "Smith_4001_46.png", {"patient-id": "4001", "tooth": "46"}),
        (
            "{family-name}{patient-id:digits}",
            "de Vries 4001",
            {"family-name": "de Vries", "patient-id": "4001"},
        ),
    ],
)
def test_one_reading(pattern, path, facts):
    assert read(path, pattern) == facts


@pytest.mark.parametrize(
    ("pattern", "path", "words"),
    [
        ("{patient-id}.png", "a/7.png", "no pattern matches 'a/7.png'"),
        ("*/{patient-id}.png", "a/b/7.png", "no pattern matches"),
        ("{patient-id}_{tooth}.png", "_46.png", "no pattern matches"),
        ("o{patient-id}", "ö7", "no pattern matches"),
        ("{patient-id}/**", "7.png", "no pattern matches"),
        ("{patient-id}/**.png", "7/a/b.jpg", "no pattern matches"),
        ("{patient-id:digits}/*", "Smith/a", "no pattern matches"),
        ("{patient-id:digits}/*", "Smith 4001a/a", "no pattern matches"),
        ("{patient-id:digits}/*", "Smith 4001 1980-04-25/a", "no pattern matches"),
        ("*{patient-id:digits}*/*", "Smith 4001 (2)/a", "matches in 2 ways"),
        ("**/{patient-id}/**", "a/7/b.png", "matches in 2 ways"),
        ("**/{patient-id:digits}/**", "Backup 2019/4001/b.png", "matches in 2 ways"),
        ("**/{taken}/**", "2015-04-25/2016-01-02/b.png", "matches in 2 ways"),
        (
            "{patient-id}_{tooth}.png",
            "12_46_47.png",
            "(patient-id '12_46', tooth '47') and as (patient-id '12',",
        ),
        ("*_{tooth}.png", "BW_14_15_44_45.png", "(tooth '45') and as (tooth '44_45')"),
        ("*_{tooth}.png", "PA_36_46.png", "(tooth '46') and as (tooth '36_46')"),
        ("*_{tooth}.png", "PA_39_46.png", "in 2 ways"),
        ("*_{tooth}.png", "PA_3_14.png", "in 2 ways"),
        ("{tooth}*.png", "36_46.png", "in 2 ways"),
        ("{sensor}_{tooth}.png", "a_36_46.png", "in 2 ways"),
        ("{taken}*.png", "2015-04-35.png", "ways"),
        ("{tooth}1.png", "31.png", "no pattern matches"),
        ("{patient-id}_*.png", "12_a_b.png", "in 2 ways"),
        ("{patient-id}/*.{tooth}.*", "7/a.46.47.png", "(tooth '46') and as (tooth '47')"),
        ("{patient-id}/{patient-id}.png", "7/007.png", "{patient-id} as both '7' and '007'"),
        ("{patient-id}/{patient-id}.png", "a/A.png", "as both 'a' and 'A'"),
    ],
)
def test_no_reading_or_two_are_a_fault(pattern, path, words):
    assert words in read(path, pattern)


def test_the_first_pattern_that_matches_decides_even_if_it_leaves_a_doubt():
    patterns = ("PA_{tooth}.png", "{patient-id}_{accession}.png", "{study-id}.png")
    assert read("PA_46.png", *patterns) == {"tooth": "46"}
    assert read("5.png", *patterns) == {"study-id": "5"}
    assert "in 2 ways" in read("1_2_3.png", *patterns)


def test_every_faulty_file_is_listed_and_nothing_is_written(cli):
    picture("export/Phantom_Jane_7/2015-04-25/PA_46.png")
    picture("export/Mary_Ann_Phantom_12/2015-04-25/PA_46.png", 1)
    picture("export/logo.png", 2)
    done = cli("export", "--pattern", PATTERN, OPTIONS)
    assert (done.code, written()) == (2, [])
    assert "no pattern matches 'logo.png'" in done.err
    assert "family-name 'Mary', given-name 'Ann', patient-id 'Phantom_12'" in done.err
    assert "family-name 'Mary', given-name 'Ann_Phantom', patient-id '12'" in done.err
    assert cli("export", "--pattern", PATTERN, OPTIONS, "--skip-invalid").code == 1
    assert [each.PatientID for each in written()] == ["7"]


@pytest.mark.parametrize(
    ("pattern", "words"),
    [
        ("{pateint-id}.png", "did you mean {patient-id}?"),
        ("{tooth.png", "a { has no partner"),
        ("tooth}.png", "a } has no partner"),
        ("{}.png", "is not a fact"),
        ("", "it is empty"),
        ("PA**/{tooth}.png", "** stands for whole folders"),
        ("***/{tooth}.png", "** stands for whole folders"),
        ("{patient-id:number}/*", "did you mean {patient-id:digits}?"),
        ("{pateint-id:digits}/*", "did you mean {patient-id:digits}?"),
        (r"C:\export\{tooth}.png", "must start below"),
        ("/{tooth}.png", "must start below"),
        ("../{tooth}.png", "must start below"),
        ("{patient-id}/", "must end with the file's name"),
    ],
)
@pytest.mark.parametrize("command", ["publish", "watch"])
def test_a_bad_pattern_is_refused_at_the_start(cli, command, pattern, words):
    done = cli(command, ".", "--pattern", pattern, "--to", "A@127.0.0.1:1")
    assert done.code == 2
    assert words in done.err


@pytest.mark.parametrize("named", ["export/7/46.png", "export/*/*.png", "../work/export/7/46.png"])
def test_a_named_file_is_matched_by_the_end_of_its_path(cli, named):
    picture("export/7/46.png")
    assert cli(named, "--pattern", "{patient-id}/{tooth}.png", OPTIONS).code == 0
    assert [each.PatientID for each in written()] == ["7"]


@pytest.mark.parametrize("named", ["46.png", "../work/../work/x/../../46.png", "."])
def test_a_folder_that_was_not_typed_is_no_patient(cli, named):
    picture("46.png"), picture("../46.png"), Path("x").mkdir()
    done = cli(named, "--pattern", "{patient-id}/{tooth}.png", OPTIONS)
    assert (done.code, "no pattern matches" in done.err) == (2, True)


def test_a_path_ranks_below_a_sidecar_and_above_a_header(cli, build):
    picture("export/7/46.png", tooth="36")
    build(picture(seed=1), patient_id="7", tooth="36").save_as("export/7/47.dcm", enforce_file_format=True)
    done = cli("export", "--pattern", "{patient-id}/{tooth}.*", OPTIONS, "--json")
    sides = {each.SOPInstanceUID: each.ImageLaterality for each in written()}
    assert [sides[line["sop_instance_uid"]] for line in done.lines] == ["L", "R"]
    assert "{tooth} says '46', and is overruled" in done.err


def test_different_patients_never_merge(cli, build):
    picture("export/7/46.png", patient_id="8")
    build(picture(seed=1), patient_id="9").save_as("export/7/47.dcm", enforce_file_format=True)
    done = cli("export", "--pattern", "{patient-id}/{tooth}.*", OPTIONS)
    assert done.code == 2
    assert "'7' is a different patient from '8'" in done.err
    assert "'9' is a different patient from '7'" in done.err


def test_patterns_from_python():
    picture("export/7/46.png")
    facts = {"pixel-spacing": 0.03}
    assert publish("export", facts, pattern="{patient-id}/{tooth}.png", output="out")[0].ok
    assert [each.PatientID for each in written()] == ["7"]
    with pytest.raises(InputError, match="does not apply to the rows"):
        publish(manifest="list.csv", pattern=["{tooth}.png"], output="out")


def brute_force(tokens, path):
    """Tries every way to cut the path into one piece for each token."""
    found = set()
    for cuts in itertools.combinations_with_replacement(range(len(path) + 1), len(tokens) - 1):
        pieces = [path[start:end] for start, end in itertools.pairwise((0, *cuts, len(path)))]
        if all(map(fits, tokens, pieces)):
            found.add(tuple(piece for token, piece in zip(tokens, pieces, strict=True) if "{" in token))
    return found


def fits(token, piece):
    if token == "*" or "{" in token:
        return "/" not in piece and (token == "*" or piece != "")
    return token.lower() == piece.lower()


def test_the_matcher_agrees_with_brute_force():
    rng, counts = random.Random(12), set()
    for _ in range(1500):
        tokens = rng.choices(["{issuer}", "{sensor}", "*", "a", "B", "_", "/"], k=rng.randint(1, 5))
        text = "".join(tokens)
        if "**" in text or not all(text.split("/")):
            continue
        filled = (
            "".join(rng.choices("aAb_", k=rng.randint(0, 3)))
            if token[0] in "{*" or rng.random() < 0.1
            else token
            for token in tokens
        )
        path = "".join(filled)
        splits = parse_patterns([text])[0].splits(path.split("/"))
        assert sorted(splits) == sorted(brute_force(tokens, path)), (text, path)
        counts.add(min(len(splits), 3))
    assert counts == {0, 1, 2, 3}


def test_any_depth_agrees_with_a_pattern_for_each_depth():
    rng, counts = random.Random(21), set()
    for _ in range(300):
        levels = [*rng.choices(["**", "**", "{issuer}", "a", "*b", "{sensor}_*"], k=rng.randint(1, 3)), "*"]
        parts = rng.choices(["a", "b", "a_b"], k=rng.randint(1, 5))
        choices = [["*/" * depth for depth in range(5)] if each == "**" else [f"{each}/"] for each in levels]
        plain = parse_patterns("".join(each)[:-1] for each in itertools.product(*choices))
        splits = parse_patterns(["/".join(levels)])[0].splits(parts)
        assert sorted(splits) == sorted({split for each in plain for split in each.splits(parts)})
        counts.add(min(len(splits), 2))
    assert counts == {0, 1, 2}


def test_any_depth_never_picks_a_patient_among_the_folders_of_a_named_file(cli):
    file = picture("export/7/2015-04-25/a.png")
    assert "matches in 3 ways" in cli(file, "--pattern", "{patient-id}/**", "--kind", "photo", OPTIONS).err
    assert cli(file, "--pattern", "{patient-id}/{taken}/**", "--tooth", "46", OPTIONS).code == 0
    assert [each.PatientID for each in written()] == ["7"]


def test_dating_by_modification_time_is_a_warning_only_in_a_run_by_pattern(cli):
    for number in range(3):
        picture(f"export/7/{number}.png", seed=number)
    options = ["export", "--kind", "photo", "--output", "out", "-q"]
    done = cli(options, "--pattern", "{patient-id}/**")
    assert (done.code, done.err.count("modification time")) == (0, 1)
    assert "(3 pictures)" in done.err
    assert "modification time" not in cli(options, "--patient-id", "7").err
    assert "modification time" not in cli(options, "--pattern", "{patient-id}/**", "--taken", "20150425").err


@pytest.mark.parametrize("unit", ["*a", "{issuer}a", "*{issuer}"])
def test_a_pattern_with_astronomically_many_splits_ends(unit):
    assert "no pattern matches" in read("a" * 70, unit * 20 + "b")
    assert len(parse_patterns([unit * 20])[0].splits(["a" * 70])) in (1, MOST_SPLITS)


def test_too_many_ways_are_a_fault():
    assert "hundreds of ways" in read("abcdefghijklmnopqrstuvwxyz", "{issuer}{sensor}{accession}{study-id}")


@pytest.mark.parametrize(("link", "target"), [("12/36.png", "../11/46.png"), ("13", "11")])
def test_a_link_into_another_patients_folder_meets_the_guard(cli, link, target):
    picture("export/11/46.png"), Path("export/12").mkdir()
    Path("export", link).symlink_to(target)
    Path("export/11/loop").symlink_to("..")
    pattern = ["--pattern", "{patient-id}/{tooth}.png", "--notation", "fdi"]
    done = cli("export", "export/11/46.png", pattern, OPTIONS)
    assert done.code != 0
    assert f"export/{link}" in done.out + done.err
    assert "--reassign" in done.out + done.err
    assert cli("export", "export/11/46.png", pattern, OPTIONS, "--reassign").code == 0
    assert sorted(each.PatientID for each in written()) == ["11", link[:2]]


def test_no_patients_folder_is_left_out_in_silence(cli):
    for number, name in enumerate(["63~/46.png", "63~/47.png~", ".64/46.png", "65.tmp/46.png"]):
        picture(f"export/{name}", number)
    done = cli("export", "--pattern", "{patient-id}/{tooth}.png", OPTIONS)
    assert (done.code, sorted(each.PatientID for each in written())) == (0, ["63~", "65.tmp"])
    assert "passed over 1 hidden folder: .64" in done.err
