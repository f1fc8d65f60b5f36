"""Every character set of PS3.3 C.12.1.1.2, in files, worklists and query answers, as dcmtk reads them."""

import random
from pathlib import Path

import pydicom
import pytest

from progeny_publish import build_dataset
from progeny_publish.inputs.pacs_xml import load_config
from progeny_publish.publishing.actions.send import Send
from progeny_publish.publishing.query_cache import PatientLookup
from progeny_publish.publishing.settings import Settings

from support import peer, servers
from support.dicom import conformant, foreign, valid, with_text
from support.pictures import flags, picture
from support.programs import assert_valid, call, program
from support.settings import server, write_config
from support.worklists import write_worklist

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")

# PS3.3 tables C.12-2 and C.12-3: the ISO-IR number, the escape sequence, the codec and a name.
SINGLE_BYTE = [
    (100, b"\x1b-A", "latin-1", "Müller^Zoë"),
    (101, b"\x1b-B", "iso8859-2", "Dvořák^Łukasz"),
    (109, b"\x1b-C", "iso8859-3", "Ħabib^Ġużè"),
    (110, b"\x1b-D", "iso8859-4", "Bērziņš^Jānis"),
    (144, b"\x1b-L", "iso8859-5", "Пробов^Иван"),
    (127, b"\x1b-G", "iso8859-6", "قباني^لنزار"),
    (126, b"\x1b-F", "iso8859-7", "Δοκιμή^Νίκος"),
    (138, b"\x1b-H", "iso8859-8", "שרון^דבורה"),
    (148, b"\x1b-M", "iso8859-9", "Şahin^Tuğba"),
    (203, b"\x1b-b", "iso8859-15", "Lebœuf^Šárka"),
    (166, b"\x1b-T", "tis-620", "นามสกุล^สมชาย"),
    (13, b"\x1b)I", "shift_jis", "ﾔﾏﾀﾞ^ﾀﾛｳ"),
]


def escaped(name, escape, codec):
    return b"^".join(escape + part.encode(codec) for part in name.split("^"))


# The declaration, the bytes and the name. The multi-byte names with escapes follow PS3.5 annexes H to K.
NAMES = [
    *((f"ISO_IR {number}", name.encode(codec), name) for number, _, codec, name in SINGLE_BYTE),
    *(
        (f"ISO 2022 IR {number}\\ISO 2022 IR 149", name.encode(codec), name)
        for number, _, codec, name in SINGLE_BYTE
    ),
    *(
        (f"\\ISO 2022 IR {number}", escaped(name, escape, codec), name)
        for number, escape, codec, name in SINGLE_BYTE
    ),
    ("\\ISO 2022 IR 58", b"Zhang^San=" + escaped("张^三", b"\x1b$)A", "gb2312"), "Zhang^San=张^三"),
    (
        "\\ISO 2022 IR 149",
        b"Hong^Gildong=" + escaped("洪^吉洞", b"\x1b$)C", "euc-kr"),
        "Hong^Gildong=洪^吉洞",
    ),
    ("\\ISO 2022 IR 87", b"Yamada^Tarou=\x1b$B;3ED\x1b(B^\x1b$BB@O:\x1b(B", "Yamada^Tarou=山田^太郎"),
    ("\\ISO 2022 IR 87", b"\x1b$B$d$^$@\x1b(B^\x1b$B$?$m$&\x1b(B", "やまだ^たろう"),
    (
        "ISO 2022 IR 13\\ISO 2022 IR 87",
        b"\xd4\xcf\xc0\xde^\xc0\xdb\xb3=\x1b$B;3ED\x1b(J^\x1b$BB@O:\x1b(J",
        "ﾔﾏﾀﾞ^ﾀﾛｳ=山田^太郎",
    ),
    ("\\ISO 2022 IR 87\\ISO 2022 IR 159", b"\x1b$B?9\x1b(B^\x1b$(Dl?\x1b$B30\x1b(B", "森^鷗外"),
    ("ISO 2022 IR 100\\ISO 2022 IR 144", b"Zo\xeb^\x1b-L\xb8\xd2\xd0\xdd\x1b-A^\xc9", "Zoë^Иван^É"),
    ("ISO_IR 192", "Wang^XiaoDong=王^小東".encode(), "Wang^XiaoDong=王^小東"),
    ("GB18030", "Wang^Xiao=王^𠮷东".encode("gb18030"), "Wang^Xiao=王^𠮷东"),
    # The second bytes of these two characters are those of a backslash and a caret.
    ("GBK", b"\xd5\x5c^\xd5\x5e", "誠^誢"),
]
# Debian's dcmtk lacks Latin-9, and with the GNU C library it cannot convert the Japanese multi-byte sets.
BEYOND_DCMTK = ("IR 203", "IR 87", "IR 159")
every_name = pytest.mark.parametrize(("declared", "stored", "name"), NAMES, ids=[row[0] for row in NAMES])


def read_by_dcmtk(file):
    call("dcmconv", "+U8", file, "utf8.dcm")
    return pydicom.dcmread("utf8.dcm")


@every_name
def test_a_file_keeps_its_name_whether_it_is_built_or_passed_on(cli, declared, stored, name):
    file = with_text(conformant(), declared, PatientName=stored, OperatorsName=stored)
    is_known_to_dcmtk = not any(term in declared for term in BEYOND_DCMTK)
    if is_known_to_dcmtk:
        assert read_by_dcmtk(file).PatientName == name
    built = valid(build_dataset(file, {"tooth": 36, "patient-name": name}))
    assert (read_by_dcmtk("checked.dcm").PatientName, built.OperatorsName) == (name, name)

    done = cli(file, "--output", "out", "--json")
    assert (done.line["sop_instance_uid"], "warning" in done.err) == ("1.2.3.4", False)
    if is_known_to_dcmtk:
        assert read_by_dcmtk("out/1.2.3.4.dcm").PatientName == name
    assert build_dataset("out/1.2.3.4.dcm", {"tooth": 36}).PatientName == name


def test_mixed_character_sets_are_read_as_dcmtk_reads_them():
    sets = [(number, escape, codec, name.replace("^", "")) for number, escape, codec, name in SINGLE_BYTE]
    sets = [row for row in sets if row[0] not in (13, 203)]
    sets += [(58, b"\x1b$)A", "gb2312", "张三测试"), (149, b"\x1b$)C", "euc-kr", "홍길동洪")]
    chance = random.Random(0)
    for _ in range(20):
        chosen = chance.sample(sets, 3)
        declared = "".join(f"\\ISO 2022 IR {number}" for number, *_ in chosen)
        words, runs = [], []
        for _, escape, codec, letters in chance.choices(chosen, k=4):
            words.append("".join(chance.choices(letters + "a1", k=3)))
            runs.append(escape + words[-1].encode(codec))
        file = with_text(foreign(), declared, PatientName=b"^".join(runs), ImageComments=b" ".join(runs))
        image = build_dataset(file, {"tooth": 46})
        assert (image.PatientName, image.ImageComments) == ("^".join(words), " ".join(words))
        # dcmtk misses some escape sequences within a text, so it judges only the name.
        call("dcmodify", "-nb", "-e", "ImageComments", file)
        assert read_by_dcmtk(file).PatientName == image.PatientName


@pytest.mark.parametrize(
    ("declared", "codec", "name"),
    [
        ("ISO_IR 149", "euc-kr", "홍^길동"),
        ("ISO_IR 58", "gb2312", "张^三"),
        ("ISO_IR 87", "iso2022_jp", "山田^太郎"),
        ("\\ISO 2022 IR 149", "euc-kr", "홍^길동"),
        ("EUC-KR", "euc-kr", "홍^길동"),
        ("UTF-8", "utf-8", "홍^길동"),
        ("WINDOWS-1251", "cp1251", "Пробов^Иван"),
    ],
)
def test_a_misspelt_character_set_is_read_and_declared_rightly(cli, pacs, declared, codec, name):
    file = with_text(conformant(), declared, PatientName=name.encode(codec))
    done = cli(file, "--to", pacs.to, "--json")
    assert "character set" in " ".join(done.line["notes"])
    (written,) = pacs.files
    assert_valid(written)
    assert read_by_dcmtk(written).PatientName == name


def test_an_unknown_character_set_is_refused_with_the_remedy(cli):
    file = with_text(foreign(), "KOREAN 1", PatientName="홍^길동".encode("euc-kr"))
    done = cli(file, "--tooth", 46, "--dry-run")
    assert (done.code, "euc-kr" in done.err) == (1, True)
    assert build_dataset(file, {"tooth": 46, "encoding": "euc-kr"}).PatientName == "홍^길동"


def test_a_worklist_entry_keeps_its_name(cli, stack, tmp_path):
    folder = write_worklist(tmp_path / "worklist/DCMTK")
    for number, (declared, stored, _) in enumerate(NAMES):
        file = folder / f"n{number}.wl"
        file.write_bytes((folder / "1.wl").read_bytes())
        with_text(file, declared, PatientName=stored, AccessionNumber=b"N%d" % number)
    port = servers.free_port()
    stack.enter_context(
        servers.running([program("wlmscpfs"), "-s", "-csk", "-dfp", folder.parent, port], port)
    )
    write_config(server(port, title="DCMTK", element="Worklist"))
    done = cli("worklist", "--json")
    listed = {line["accession"]: line["patient_name"] for line in done.lines}
    assert [listed[f"N{number}"] for number in range(len(NAMES))] == [name for *_, name in NAMES]
    assert "warning" not in done.err

    chinese = next(number for number, row in enumerate(NAMES) if row[0].endswith("IR 58"))
    cli(picture(), flags(patient_id=None, accession=f"N{chinese}"), "--worklist", "--output", "out")
    assert read_by_dcmtk(next(Path("out").iterdir())).PatientName == "Zhang^San=张^三"


@every_name
def test_a_query_answer_keeps_its_name(declared, stored, name):
    def reply(call, level, keys):
        texts = {"charset": declared.encode(), "name": stored, "patient": b"T1"}
        padded = {key: text + b" " * (len(text) % 2) for key, text in texts.items()}
        call.answer(0xFF00, dataset=peer.identifier(**padded))
        call.answer()

    with peer.Peer(peer.answering_queries(reply)) as scripted:
        write_config(server(scripted.port, 'Query="true"'))
        assert PatientLookup(Settings(load_config(None), Send())).patient("T1").name == name
