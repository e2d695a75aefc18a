"""What a controller does to a bridge, with ncclient. tests/it/managing.rs runs each step and checks the bridge."""

import sys

from lxml.etree import tostring
from ncclient import manager
from ncclient.operations import RPCError

BRIDGE = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-bridge"
PSFP = "urn:ieee:std:802.1Q:yang:ieee802-dot1q-psfp-bridge"
BASE = "urn:ietf:params:xml:ns:netconf:base:1.0"


def connect():
    return manager.connect(
        host="127.0.0.1",
        port=int(sys.argv[1]),
        username="root",
        key_filename="client-key",
        hostkey_verify=False,
        allow_agent=False,
        look_for_keys=False,
        timeout=120,
    )


def component(body):
    return f'<bridges xmlns="{BRIDGE}"><bridge><name>foodog</name><component><name>foodog</name>{body}</component></bridge></bridges>'


def gate(number, body, operation="merge"):
    entry = f'<stream-gate-instance-table xmlns:nc="{BASE}" nc:operation="{operation}"><stream-gate-instance-id>{number}</stream-gate-instance-id>{body}</stream-gate-instance-table>'
    tree = component(f'<stream-gates xmlns="{PSFP}">{entry}</stream-gates>')
    return f'<config xmlns="{BASE}">{tree}</config>'


def refusal(call, *arguments, **options):
    try:
        call(*arguments, **options)
    except RPCError as error:
        return error.tag
    return None


def open_the_gate(session):
    change = gate(
        1,
        "<gate-enable>false</gate-enable><admin-gate-states>open</admin-gate-states><admin-ipv>three</admin-ipv>",
    )
    with session.locked("running"), connect() as other:
        assert refusal(other.lock, "running") == "lock-denied"
        assert refusal(other.edit_config, change, target="running") == "in-use"
        session.edit_config(change, target="running")
    session.edit_config(gate(77, "<admin-gate-states>closed</admin-gate-states>", "create"), target="running")


def make_mistakes(session):
    before = session.get_config("running").data_xml
    assert "<stream-gate-instance-id>77<" in before
    for change, tag in [
        (gate(1, "", "delete"), "data-missing"),
        (gate(5, "", "delete"), "data-missing"),
        (gate(77, "", "create"), "data-exists"),
        (gate(1, "<admin-ipv>nine</admin-ipv>"), "invalid-value"),
        (gate(1, "<colour>red</colour>"), "unknown-element"),
    ]:
        assert refusal(session.edit_config, change, target="running") == tag, change
    session.edit_config(gate(77, "", "delete"), target="running", test_option="test-only")
    session.validate("running")
    assert refusal(session.get_config, "startup") == "invalid-value"
    assert session.get_config("running").data_xml == before


def count(session):
    wanted = "<stream-filter-instance-id>1</stream-filter-instance-id><passing-frames-count/><not-passing-frames-count/>"
    filters = f'<stream-filters xmlns="{PSFP}"><stream-filter-instance-table>{wanted}</stream-filter-instance-table></stream-filters>'
    [entry] = session.get(("subtree", component(filters))).data_ele.iter(
        f"{{{PSFP}}}stream-filter-instance-table"
    )
    print(*(leaf.text for leaf in entry))


def get_all(session):
    for root in session.get().data_ele:
        print(tostring(root, encoding="unicode"))


with connect() as opened:
    globals()[sys.argv[2]](opened)
