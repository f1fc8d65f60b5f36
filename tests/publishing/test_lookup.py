"""Looking a patient ID up in the PACS."""

import random
import re
from pathlib import Path

import pytest

from progeny_publish import build_dataset, publish
from progeny_publish.inputs.pacs_xml import load_config
from progeny_publish.model.entries import Source
from progeny_publish.model.errors import InputError, NetworkError
from progeny_publish.model.values.names import names_agree
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.hot_folder.watcher import HotFolder
from progeny_publish.publishing.query_cache import PatientLookup
from progeny_publish.publishing.settings import Settings

from support import servers
from support.archives import seed, use
from support.peer import ABORT, Peer, answering_queries, identifier
from support.pictures import FACTS, flags, picture
from support.progress import tick
from support.settings import server, write_config


def look_up(patient_id, issuer=""):
    return PatientLookup(Settings(load_config(None), Send())).patient(patient_id, issuer)


def test_an_id_finds_its_own_patient_and_nobody_else(archive):
    seed(archive, "1001", "Doe^Jane", PatientBirthDate="19800425", PatientSex="F")
    seed(archive, "10?1", "Query^Quentin", PatientBirthDate="19000101")
    seed(archive, "7*", "Star^Stella")
    seed(archive, "Å-5", "Müller^Jörg")

    jane = look_up("1001")
    assert (jane.name, jane.birth_date, jane.sex) == ("Doe^Jane", "1980-04-25", "F")
    assert (look_up("10?1").name, look_up("10?1").birth_date) == ("Query^Quentin", "")
    assert look_up("7*").name == "Star^Stella"
    assert look_up("Å-5").name == "Müller^Jörg"
    for nobody in ("1002", "100", "*", "100?", "1*", "7?", "????"):
        assert look_up(nobody) is None, nobody


def test_issuers_tell_patients_apart_though_orthanc_files_them_as_one(orthanc):
    seed(orthanc, "1001", "Doe^Jane", IssuerOfPatientID="North")
    seed(orthanc, "1001", "Smith^John", IssuerOfPatientID="South")
    assert look_up("1001", "north").name == "Doe^Jane"
    assert look_up("1001", "South").name == "Smith^John"
    assert look_up("1001", "West") is None


def test_nothing_is_asked_unless_query_is_stated(cli):
    write_config(server(servers.free_port()))
    assert cli(picture(), flags(), "--dry-run").code == 0


def test_a_pacs_that_does_not_let_us_query_is_an_error(tmp_path):
    with servers.orthanc(tmp_path / "archive") as orthanc:
        use(orthanc)
        with pytest.raises(NetworkError, match=r"PROGENYIMAGING may query.*--no-query"):
            look_up("1001")


def test_a_mistyped_id_is_refused_with_both_patients(cli, archive):
    seed(archive, "T1", "Doe^Jane", PatientBirthDate="19800425")
    for wrong, shown in (
        ({"patient_name": "Smith, John"}, "Smith, John"),
        ({"birth_date": "1980-04-26"}, "04-26"),
    ):
        for how in ([], ["--dry-run"]):
            done = cli(picture(), flags(**wrong), how)
            assert (done.code, done.out) == (2, "")
            assert re.search(f"'Doe, Jane', born 1980-04-25, but .*{shown}.*--reassign", done.err)
    assert cli(picture(), flags(patient_name="DOE, Jané Marie", birth_date="1980-04-25")).code == 0
    done = cli(picture(seed=1), flags(patient_name="Smith, John"), "--reassign", "--json")
    assert (done.code, done.line["status"], "belongs to 'Doe, Jane'" in done.err) == (0, "stored", True)


def test_what_is_sent_does_not_depend_on_what_the_pacs_knows(cli, orthanc):
    first = cli(picture(), flags(), "--json", "--dry-run").line
    seed(orthanc, "T1", "Doe^Jane", PatientBirthDate="19800425", PatientSex="F")
    second = cli(picture(), flags(), "--json").line
    assert second["sop_instance_uid"] == first["sop_instance_uid"]
    (ours,) = [tags for tags in orthanc.tags() if tags["SOPInstanceUID"] == first["sop_instance_uid"]]
    assert (ours["PatientName"], ours["PatientBirthDate"], ours["PatientSex"]) == ("", "", "")


def test_letters_that_orthanc_drops_from_its_answers_are_no_difference(cli, orthanc):
    for number, name in enumerate(("Dvořák^Łukasz", "Иванов^Иван")):
        arguments = [picture(seed=number), *flags(patient_id=f"Ж{number}", patient_name=name)]
        assert cli(arguments).code == 0
        again = cli(arguments)
        assert (again.code, "no readable name" in again.err) == (0, number == 1)
        assert cli(arguments, "--verify").code == 0
    assert cli(picture(seed=5), flags(patient_id="Ж0", patient_name="Novák^Łukasz")).code == 2


def test_another_issuers_patient_is_a_warning(cli, orthanc):
    seed(orthanc, "T1", "Doe^Jane", IssuerOfPatientID="North")
    done = cli(picture(), flags(patient_name="Smith, John", issuer="South"))
    assert (done.code, "from the issuer 'North' too" in done.err) == (0, True)
    assert cli(picture(seed=1), flags(patient_name="Smith, John", issuer="North")).code == 2
    assert cli(picture(seed=1), flags(patient_name="Brown, Bob", issuer="South")).code == 2


def test_skip_invalid_leaves_out_only_the_refused_patient(cli, orthanc):
    seed(orthanc, "1", "Doe^Jane")
    rows = [f"{picture(f'{n}.png', n)},{patient},Smith^John" for n, patient in enumerate("121")]
    Path("list.csv").write_text("\n".join(["file,patient-id,patient-name", *rows]))
    done = cli("--manifest", "list.csv", flags(patient_id=None), "--skip-invalid", "--json")
    assert (done.code, [line["status"] for line in done.lines]) == (1, ["skipped", "stored", "skipped"])
    assert len(orthanc.tags()) == 2


def test_python_is_guarded_too(orthanc):
    seed(orthanc, "T1", "Doe^Jane")
    facts = {**FACTS, "patient-name": "Smith^John"}
    with pytest.raises(InputError, match="Doe, Jane"):
        publish(picture(), facts)
    assert build_dataset(picture(), facts).PatientName == "Smith^John"
    assert publish(picture(), facts, no_query=True)[0].ok


def test_the_hot_folder_refuses_a_wrong_patient_and_waits_for_an_answer(orthanc, pacs):
    seed(orthanc, "T1", "Doe^Jane")
    file = picture("in/a.png", **FACTS, patient_name="Smith^John")

    def look_twice():
        folder = HotFolder(Path("in"), Source("--", {}), Settings(load_config(None), Send()), print, 0, 0)
        return [outcome for _ in range(2) for outcome in folder.look(lambda: 0)]

    use(pacs)
    assert (look_twice(), file.exists(), pacs.files) == ([], True, [])
    use(orthanc)
    (outcome,) = look_twice()
    assert ("Doe, Jane" in outcome.message, Path("in/failed/a.png").exists()) == (True, True)


def test_a_failed_look_up_sends_nothing_unless_told_to(cli, pacs):
    use(pacs)
    done = cli(picture(), flags())
    assert (done.code, pacs.files, "add --no-query" in done.err) == (1, [], True)
    assert cli(picture(), flags(), "--output", "out").code == 0
    assert cli(picture(), flags(), "--media", "medium").code == 0
    assert (cli(picture(), flags(), "--no-query").code, len(pacs.files)) == (0, 1)


def test_each_id_is_asked_once_on_one_association(cli):
    asked = []
    for number in range(6):
        picture(f"in/{number}.png", number, **{"patient-id": f"P{number % 2}"})
    with Peer(answering_queries(lambda call, level, keys: call.answer(), asked)) as peer:
        use(peer)
        assert cli("in", flags(patient_id=None), "--dry-run").code == 0
    assert (asked, len(peer.calls)) == (["PATIENT", "PATIENT"], 1)


def dry_run_against(cli, answers, end=lambda call: call.answer(), name="Doe^Jane"):
    def reply(call, level, keys):
        for answer in answers:
            call.answer(0xFF00, dataset=answer)
        end(call)

    with Peer(answering_queries(reply)) as peer:
        use(peer)
        return cli(picture(), flags(patient_name=name), "--dry-run", "--timeout", "1")


JANE = identifier(name=b"Doe^Jane", patient=b"T1")


@pytest.mark.parametrize(
    ("answers", "end", "words"),
    [
        ([JANE], lambda call: call.answer(0xFE00), "cut its answer short"),
        ([], lambda call: call.answer(0xA700), "refused a query"),
        ([JANE], lambda call: call.send(ABORT), "aborted"),
        ([JANE], lambda call: call.listen_in_silence(), "did not answer"),
        ([JANE[:-1]], lambda call: call.answer(), "damaged"),
        ([identifier(name=b"Doe^Jane")], lambda call: call.answer(), "damaged"),
        (
            [identifier(charset=b"KLINGON", name=b"D\xf6e", patient=b"T1")],
            lambda call: call.answer(),
            "unknown char",
        ),
    ],
)
def test_an_answer_that_is_not_whole_is_no_answer(cli, answers, end, words):
    done = dry_run_against(cli, answers, end)
    assert (done.code, done.out, words in done.err, "--no-query" in done.err) == (1, "", True, True)


def test_one_other_patient_under_the_id_is_enough_to_warn(cli):
    done = dry_run_against(cli, [JANE, identifier(name=b"Smith^John\x1b[2J", patient=b"T1")])
    assert (done.code, "Smith" in done.err, "\x1b" in done.err) == (0, True, False)


@pytest.mark.parametrize("encoding", ["utf-8", "latin-1"])
@pytest.mark.parametrize("declared", [{}, {"charset": b"ISO_IR 100"}, {"charset": b"ISO_IR 192"}])
def test_a_wrongly_declared_character_set_is_seen_through(cli, encoding, declared):
    answer = identifier(name="Müller^Jörg".encode(encoding), patient=b"T1", **declared)
    assert dry_run_against(cli, [answer], name="Muller^Jorg").code == 0
    assert dry_run_against(cli, [answer], name="Miller^Jorg").code == 2


@pytest.mark.parametrize(
    ("one", "other", "agree"),
    [
        ("Søren^Đặng", "SOREN^DANG", True),
        ("Y\u0131ld\u0131z^İpek", "YILDIZ^IPEK", True),
        ("Weiß^Jo", "WEISS^JO", True),
        ("O'Neil^Mary-Ann", "ONEIL^MARY^ANN", True),
        ("Doe^Jane Marie", "Doe^Jane", True),
        ("Doe^Jane^^Dr.", "Doe^", True),
        ("Dvořák^Jan", "Dvo?ák^Jan", True),
        ("Yamada^Taro=山田^太郎", "Yamada^Taro=??^??", True),
        ("Doe^Jane", "Doe^Janet", False),
        ("Doe^Jane Marie", "Doe^Jane^Ann", False),
        ("Doe^John^^^Jr.", "Doe^John^^^Sr.", False),
        ("Doe^Jane", "Jane^Doe", False),
        ("Иванов^Иван", "Петров^Иван", False),
        ("Иванов^Иван", "Doe^Jane", False),
        ("カトウ^ケン", "ガトウ^ケン", False),
    ],
)
def test_what_counts_as_the_same_name(one, other, agree):
    assert names_agree(one, other, loosely=True) is names_agree(other, one, loosely=True) is agree


def test_accents_count_between_our_own_sources_but_never_against_the_pacs():
    chance = random.Random(1)
    accented = {"a": "áàâäãåą", "e": "éèêëę", "o": "óôöõøő", "l": "łľ", "d": "đď", "c": "çčć"}
    for _ in range(200):
        plain = chance.choices(list(accented), k=6)
        name = "".join(chance.choice(accented[letter]) for letter in plain)
        assert names_agree(name, "".join(plain).upper(), loosely=True)
        assert not names_agree(name, "".join(plain))
        assert not names_agree(name, "".join(plain[:-1]) + "x", loosely=True)


def test_init_turns_queries_on_only_if_they_are_answered_and_check_tests_them(cli, archive, pacs):
    done = cli("init", "--config", "PACS.xml", "--force", "--to", archive.to)
    assert (done.code, load_config(None).servers[0].query) == (0, True)
    assert re.search("ok +query", done.out)
    done = cli("init", "--config", "PACS.xml", "--force", "--to", pacs.to)
    assert (done.code, load_config(None).servers[0].query) == (0, False)
    assert "does not answer queries" in done.err
    use(pacs)
    done = cli("check")
    assert (done.code, bool(re.search("FAILED +query", done.out))) == (1, True)


@pytest.mark.parametrize(
    ("ours", "theirs", "charset", "code", "warns"),
    [
        ("Tran^Hoàng", "Tran^Hong", "ISO_IR 100", 2, False),
        ("Tran^Hong", "Tran^Hoàng", "ISO_IR 100", 2, False),
        ("Tran^Hoàng", "Tran^Hong", "", 0, True),
        ("Tran^Đan", "Tran^An", "ISO_IR 100", 0, True),
        ("Tran^Đan", "Tran^An", "ISO_IR 101", 2, False),
        ("Tran^Đan", "Tran^An", "ISO_IR 192", 2, False),
        ("Tran^An", "Tran^Đan", "ISO_IR 192", 2, False),
        ("Tran^Hoàng", "Tran^Hoang", "ISO_IR 100", 0, False),
        ("Tran^Đan", "Tran^Dan", "", 0, False),
    ],
)
def test_only_letters_that_an_answer_cannot_hold_may_be_lost(cli, ours, theirs, charset, code, warns):
    name = theirs.encode("utf-8" if charset == "ISO_IR 192" else "latin-1")
    declared = {"charset": charset.encode()} if charset else {}
    done = dry_run_against(cli, [identifier(name=name, patient=b"T1", **declared)], name=ours)
    assert (done.code, "has lost letters" in done.err) == (code, warns)


def test_orthanc_can_spell_latin_1_and_no_more(cli, orthanc):
    seed(orthanc, "T1", "Tran^Hong")
    seed(orthanc, "T2", "Tran^An")
    assert cli(picture(), flags(patient_name="Tran^Hoàng")).code == 2
    for how in ([], ["--verify"]):
        done = cli(picture(), flags(patient_id="T2", patient_name="Tran^Đan"), how)
        assert (done.code, "has lost letters" in done.err) == (0, True)


def test_looking_patients_up_shows_its_progress(cli, orthanc, monkeypatch):
    for number in range(3):
        picture(f"export/{number}.png", number)
    tick(monkeypatch, 20)
    done = cli("export", "--pattern", "{patient-id}.png", flags(patient_id=None), "--dry-run")
    assert re.search(r"looking up \[[#-]+\] 2/3 ", done.err)
