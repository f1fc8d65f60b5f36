"""PACS.xml, `init` and `check`."""

from pathlib import Path

import pytest

from progeny_publish import ConfigError, FactsError, load_config

from support import peer
from support.pictures import flags, noise, picture, write_png
from support.servers import free_port
from support.settings import server, write_config

SHORTEST = '<PACS Title="ARCHIVE" IP="127.0.0.1" Port="11112" ViewPublish="true"/>'


def loaded(content):
    Path("PACS.xml").write_bytes(content if isinstance(content, bytes) else content.encode())
    return load_config()


@pytest.mark.parametrize(
    "content",
    [
        SHORTEST,
        '<pacs title=" ARCHIVE " ip="127.0.0.1" PORT="11112" viewpublish="True"/>',
        "<Settings><Title>ARCHIVE</Title><IP>\n127.0.0.1\n</IP><Port>11112</Port><ViewPublish>1</ViewPublish></Settings>",
        f'<c:Root xmlns:c="urn:example" xmlns="urn:other"><!-- note -->{SHORTEST}</c:Root>',
        '<PACS ViewPublish="yes"><Servers><Server Title="ARCHIVE">'
        '<IP>127.0.0.1</IP><Port value="11112"/></Server></Servers></PACS>',
        '<Server Title="ARCHIVE" IP="127.0.0.1" Port="11112" ViewPublish="true"/>',
        f'\r\n<?xml version="1.0" encoding="utf-16"?>\r\n{SHORTEST}',
    ],
)
def test_the_layouts_that_people_write(content):
    config = loaded(content)
    assert ([str(each) for each in config.servers], config.view_publish, config.warnings) == (
        ["ARCHIVE@127.0.0.1:11112"],
        True,
        (),
    )


@pytest.mark.parametrize("declared", ["", '<?xml version="1.0" encoding="UTF-8"?>'])
@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-be", "cp1252"])
def test_every_encoding_that_notepad_saves(encoding, declared):
    assert (
        loaded(
            f'{declared}<PACS><Station Institution="Zahnärzte €"/></PACS>'.encode(encoding)
        ).station.institution
        == "Zahnärzte €"
    )


def test_a_declared_code_page_is_obeyed():
    content = '<?xml version="1.0" encoding="windows-1250"?><PACS><Station Institution="Łódź"/></PACS>'
    assert loaded(content.encode("cp1250")).station.institution == "Łódź"


@pytest.mark.parametrize(
    ("content", "line", "words"),
    [
        ('<PACS>\n<Server Title="A"\n Port="99999"\n IP="h"/></PACS>', 3, "Port: '99999'"),
        ('<PACS>\n\n<Server Title="A" Port="1"/></PACS>', 3, "needs IP"),
        ('<PACS Title="SEVENTEEN-LETTERS" IP="h" Port="1"/>', 1, "allows 16"),
        ('<PACS Title="A" IP="10.0.0.010" Port="1"/>', 1, "neither a host name"),
        ('<PACS ViewPublish="maybe"/>', 1, "neither true nor false"),
        ("<PACS>\n<Server>\n</PACS>", 3, "not well-formed"),
        ('<PACS>\n<Station Institution="A & B"/></PACS>', 2, "&amp;"),
        ("", 1, "not well-formed"),
        ('\n<!DOCTYPE p [<!ENTITY e SYSTEM "secret.txt">]><PACS><Title>&e;</Title></PACS>', 2, "DOCTYPE"),
        ('<PACS Port="1">\n<Port>2</Port></PACS>', 2, "another value on line 1"),
        (f'<PACS TLS="true">\n{server(1)}</PACS>', 1, "outside any <Server>"),
        ('<PACS>\n<Server Password="x"/></PACS>', 2, "PasswordEnv"),
        ('<PACS Title="A" IP="h" Port="1" CA="ca.pem"/>', 1, "TLS is not"),
        ('<PACS Title="A" IP="h" Port="1" TSL="true"/>', 1, "did you mean TLS"),
        ('<PACS><Sensor Name="a"/>\n<Sensor Name="A"/></PACS>', 2, "same Name"),
        ('<PACS Title="A" IP="h" Port="1" TLS=""/>', 1, "TLS is empty"),
        ('<PACS AETitle="A" IP="h" Port="1"/>', 1, "nearest known name is Title"),
        ('<PACS><Sensor Width="5"/></PACS>', 1, "needs Height"),
        ('<PACS><Station FmxOrder="upper-incisor"/></PACS>', 1, "lists 1 views"),
    ],
)
def test_errors_give_file_and_line(content, line, words):
    with pytest.raises(ConfigError) as caught:
        loaded(content)
    assert str(caught.value).startswith(f"PACS.xml, line {line}: ")
    assert words in str(caught.value)


def test_unknown_names_get_the_nearest_known_one():
    config = loaded('<PACS>\n<Station Instituton="x"/>\n<Worklst Title="W" IP="h" Port="1"/></PACS>')
    assert [(w.split("line ")[1][0], w.split()[-1]) for w in config.warnings] == [
        ("2", "Institution"),
        ("3", "Worklist"),
    ]
    assert config.servers == ()


def test_the_example_is_clean():
    config = load_config(Path(__file__).parents[2] / "config" / "PACS.xml.example")
    assert (config.warnings, len(config.servers), len(config.sensors)) == ((), 1, 2)


def test_discovery_order(tmp_path, monkeypatch):
    assert load_config().file is None
    for place in (
        "machine/progeny-publish/PACS.xml",
        "user/progeny-publish/PACS.xml",
        "work/PACS.xml",
        "named.xml",
    ):
        (tmp_path / place).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / place).write_text(SHORTEST)
        if place == "named.xml":
            monkeypatch.setenv("PROGENY_PACS_XML", str(tmp_path / place))
        assert load_config().file.samefile(tmp_path / place)
    with pytest.raises(ConfigError, match=r"absent\.xml: there is no such file"):
        load_config("absent.xml")


@pytest.mark.parametrize("gate", ["false", ""])
def test_nothing_is_sent_unless_view_publish_is_true(cli, pacs, gate):
    write_config(server(pacs.port), view_publish=gate)
    for where in ([], ["--to", pacs.to]):
        done = cli(picture(), flags(), where)
        assert (done.code, pacs.files) == (2, [])
        assert "ViewPublish" in done.err
    assert cli(picture(), flags(), "--output", "out").code == 0
    assert cli("check").code == 2


def test_servers_are_chosen_by_name(cli, pacs):
    write_config(server(free_port(), 'Name="main"'), server(pacs.port, 'Name="spare"'))
    assert [cli(picture(), flags(), where).code for where in ([], ["--to", "Spare"], ["--to", "third"])] == [
        1,
        0,
        2,
    ]


@pytest.mark.parametrize(
    ("where", "words"),
    [
        ([], "progeny-publish init"),
        (["--to", "A@host"], "port is missing"),
        (["--to", "A@a..b:1"], "host name"),
    ],
)
def test_no_destination(cli, where, words):
    done = cli(picture(), flags(), where)
    assert done.code == 2
    assert words in done.err


def test_sensors_are_chosen_by_name_then_size_then_as_the_only_one(build):
    write_config(
        '<Sensor Name="wide" Manufacturer="Example" PixelSpacing="0.02,0.03" '
        'Width="13" Height="9" BitsStored="10"/>',
        '<Sensor Name="other" PixelSpacing="0.05"/>',
        '<Sensor Name="camera" Kind="photo" Model="Cam" Width="6" Height="4"/>',
    )
    matched = build(write_png("a.png", noise(bits=10)), pixel_spacing=None)
    assert (matched.ImagerPixelSpacing, matched.Manufacturer, matched.BitsStored) == (
        [0.02, 0.03],
        "Example",
        10,
    )
    assert build(write_png("b.png", noise(9, 13)), pixel_spacing=None).ImagerPixelSpacing == [0.03, 0.02]
    assert build("a.png", pixel_spacing=None, sensor="OTHER").ImagerPixelSpacing == [0.05, 0.05]
    assert build(write_png("c.png", noise(6, 4, samples=3))).Modality == "XC"
    with pytest.raises(FactsError, match="missing the pixel size"):
        build(write_png("d.png", noise(5, 5)), pixel_spacing=None)
    write_config('<Sensor PixelSpacing="0.05" BitsStored="10"/>')
    assert build("d.png", pixel_spacing=None).ImagerPixelSpacing == [0.05, 0.05]
    assert build(write_png("e.png", noise(bits=12))).BitsStored == 12
    assert "PixelSpacing" not in build("d.png", pixel_spacing=None, kind="capture")


def test_two_sensors_of_one_size_are_not_guessed_between(build):
    write_config(
        *(
            f'<Sensor Name="{name}" PixelSpacing="0.0{n}" Width="13" Height="9"/>'
            for n, name in enumerate("ab", 2)
        )
    )
    with pytest.raises(FactsError, match="fits a and b"):
        build(picture(), pixel_spacing=None)


def test_init_writes_a_config_that_works(cli, pacs):
    done = cli("init", "--to", pacs.to, "--institution", 'Smith & "Sons" <Dental>', "--pixel-spacing", "0.02")
    assert done.code == 0
    assert "C-ECHO" in done.out
    assert load_config().station.institution == 'Smith & "Sons" <Dental>'
    assert cli(picture(), flags(pixel_spacing=None)).code == 0
    before = load_config().file.read_bytes()
    assert cli("init", "--to", "OTHER@127.0.0.1:1").code == 2
    assert cli("init", "--to", pacs.to, "--force").code == 0
    assert Path(f"{load_config().file}.bak").read_bytes() == before


def test_the_sensor_from_init_does_not_scale_a_resized_picture(cli, pacs):
    init = ["init", "--to", pacs.to, "--pixel-spacing", "0.02", "--force"]
    assert "a resized export" in cli(init).err
    assert "warning" not in cli(init, "--picture-size", "9x13").err
    assert cli(picture(), flags(pixel_spacing=None)).code == 0
    done = cli(write_png("half.png", noise(6, 4)), flags(pixel_spacing=None))
    assert (done.code, len(pacs.files), "missing the pixel size" in done.err) == (2, 1, True)


def test_init_without_a_terminal_names_what_is_missing(cli):
    done = cli("init", "--title", "A")
    assert (done.code, load_config().file) == (2, None)
    assert "--host, --port" in done.err


def steps(done):
    return {
        line[8:20].strip(): line[:7].strip() for line in done.out.splitlines() if not line.startswith("note")
    }


def test_check_passes_every_step(cli, pacs):
    write_config(server(pacs.port))
    done = cli("check")
    assert (done.code, pacs.files) == (0, [])
    assert steps(done) == dict.fromkeys(
        ["config", "journal", "server", "name", "TCP", "association", "SOP class", "C-ECHO"], "ok"
    )


def reject(call):
    call.hear_request()
    call.send(peer.ASSOCIATE_RJ, bytes([0, 1, 1, 3]))


@pytest.mark.parametrize(
    ("script", "step"),
    [(None, "TCP"), (reject, "association"), (peer.storing(syntaxes=(), refusal=3), "SOP class")],
)
def test_check_says_where_it_stops(cli, stack, script, step):
    to = stack.enter_context(peer.Peer(script)).to if script else f"A@127.0.0.1:{free_port()}"
    done = cli("check", "--to", to)
    assert done.code == 1
    assert list(steps(done).items())[-1] == (step, "FAILED")


def test_a_name_beats_another_servers_title():
    write_config(server(1, 'Name="test"'), server(2, 'Name="archive"', title="OTHER"))
    assert [load_config().server(to).port for to in ("archive", "other", None)] == [2, 2, 1]


def test_false_anywhere_closes_the_gate():
    write_config(server(1), '<Station ViewPublish="false"/>')
    assert not load_config().view_publish


def test_a_lone_camera_does_not_turn_x_rays_into_photos(build):
    write_config('<Sensor Kind="photo"/>')
    colour = write_png("b.png", noise(samples=3))
    assert [
        build(picture()).Modality,
        build(colour).Modality,
        build(colour, pixel_spacing=None).Modality,
    ] == ["IO", "IO", "XC"]
