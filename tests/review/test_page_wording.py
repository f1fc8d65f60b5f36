"""The page names its own controls, where the terminal names options."""

import ast
import re
from pathlib import Path

import progeny_publish
from progeny_publish.review.wording import PHRASES, on_page

from support.pictures import flags, picture
from support.review import Client

SOURCE = Path(progeny_publish.__file__).parent
WHOSE_WORDS_REACH_THE_PAGE = (
    *("checks", "inputs/resolve", "pictures", "model/dental", "model/values", "model/facts.py"),
    *("inputs/folders.py", "publishing/query_cache.py", "publishing/worklist.py"),
)
# Only someone who has given one of these options meets the message, or the page has no such control.
FOR_THE_COMMAND_LINE = (
    *("--upright", "--source-orientation", "--with-source", "--region", "--verify", "--encoding"),
    *(
        "is a view for --kind",
        "works only as --view",
        "a --preview drawing",
        "leave out --rotate",
        "withdraw --uid",
        "--reason",
        "add --resume",
    ),
    *("in place of --patient-name", "--patient-id replaces", "With --side"),  # These are help texts.
)


def messages():
    """Every string in the source that is no docstring, with each {expression} of an f-string spelt out."""
    for part in WHOSE_WORDS_REACH_THE_PAGE:
        for file in [SOURCE / part] if part.endswith(".py") else (SOURCE / part).rglob("*.py"):
            nodes = list(ast.walk(ast.parse(file.read_text())))
            unsaid = {node.value for node in nodes if isinstance(node, ast.Expr)}
            unsaid |= {each for node in nodes if isinstance(node, ast.JoinedStr) for each in node.values}
            for node in nodes:
                if isinstance(node, ast.JoinedStr):
                    yield from spelt_out(node)
                elif isinstance(node, ast.Constant) and isinstance(node.value, str) and node not in unsaid:
                    yield node.value


def spelt_out(f_string):
    advice = "name its encoding, such as --encoding windows-1251, gbk, shift-jis or euc-kr"
    for kind in ("panoramic", "cephalometric"):
        known = {"other": kind, "ENCODING_ADVICE": advice}
        yield "".join(
            each.value if isinstance(each, ast.Constant) else known.get(ast.unparse(each.value), "…")
            for each in f_string.values
        )


def test_every_option_in_a_message_is_translated_and_every_phrase_is_in_use():
    said = set(messages())
    naming_options = [words for words in map(on_page, said) if re.search("--[a-z]", words)]
    assert [
        words for words in naming_options if not any(each in words for each in FOR_THE_COMMAND_LINE)
    ] == []
    assert [phrase for phrase in PHRASES if not any(phrase in words for words in said)] == []


def test_one_fault_names_an_option_at_the_terminal_and_a_control_on_the_page(cli, review):
    arguments = picture("--tooth.png").absolute(), flags(tooth=None, pixel_spacing=None), "--output", "out"
    assert "missing the teeth (--tooth, or --view" in cli(*arguments).err
    (shown,) = Client(review(*arguments).address).checked()["pictures"]
    assert shown["name"] == "--tooth.png"
    assert [line["words"].split("; no sensor")[0] for line in shown["remarks"]] == [
        "missing the teeth; drag it to its place, or click its teeth in the Tooth chart",
        "missing the pixel size in millimetres; type it as Pixel size",
    ]
