"""The parts of pynetdicom that network/internals.py leans on."""

import ast
import inspect
from pathlib import Path

import pytest
from pynetdicom import AE, _config, evt
from pynetdicom.association import Association
from pynetdicom.fsm import TRANSITION_TABLE
from pynetdicom.transport import AssociationSocket

import progeny_publish
from progeny_publish.network import internals

STOCK = Association(AE(), "requestor")


@pytest.mark.parametrize(
    ("owner", "names"),
    [
        (STOCK, "_is_paused _bind_defaults _serve_request _abort_blocking"),
        (
            STOCK.dul,
            "_decode_pdu _recv_pdu _process_recv_primitive event_queue "
            "to_provider_queue to_user_queue state_machine",
        ),
        (STOCK.dimse, "msg_queue message"),
        (AssociationSocket, "connect send close _shutdown_socket"),
        (evt, "_INTERVENTION_EVENTS"),
        (_config, "LOG_REQUEST_IDENTIFIERS LOG_RESPONSE_IDENTIFIERS"),
    ],
)
def test_the_names_are_still_there(owner, names):
    assert [name for name in names.split() if not hasattr(owner, name)] == []


@pytest.mark.parametrize(
    ("ours", "names"),
    [
        (internals._UpperLayer, "send_pdu receive_pdu"),
        (internals._Messages, "send_msg get_msg receive_primitive"),
        (internals.InlineAssociation, "_bind_defaults _abort_blocking"),
    ],
)
def test_overrides_still_match(ours, names):
    for name in names.split():
        assert list(inspect.signature(getattr(ours, name)).parameters) == list(
            inspect.signature(getattr(ours.__base__, name)).parameters
        )


def test_sending_data_changes_no_state():
    assert TRANSITION_TABLE["Evt9", "Sta6"] == "DT-1"


def test_no_other_file_reaches_inside():
    for file in Path(progeny_publish.__file__).parent.rglob("*.py"):
        for node in ast.walk(ast.parse(file.read_text("utf-8"))) if file.name != "internals.py" else ():
            if isinstance(node, ast.Attribute):
                assert node.attr not in ("dul", "dimse", "acse"), file
            if isinstance(node, ast.ImportFrom) and node.module.startswith("pynetdicom"):
                assert not any(
                    part.startswith("_")
                    for part in (*node.module.split("."), *(name.name for name in node.names))
                ), file
