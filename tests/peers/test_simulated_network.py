"""The private brokers and the proxy that other tests rely on."""

import socket
import subprocess
import sys
import time

import pytest

from drivers.inputs.errors import RunError
from simulators.brokers import mosquitto_broker
from simulators.loopback import HOST
from simulators.network import Direction, Impairment, MqttProxy
from tests.peers.links import inbox, new_link, payloads, started
from tests.support import program, wait_for


def listening(port):
    with socket.socket() as probe:
        return probe.connect_ex((HOST, port)) == 0


@pytest.mark.parametrize("kind", ["embedded", "mosquitto"])
def test_a_broker_dies_with_its_killed_parent(kind, tmp_path, monkeypatch):
    if kind == "mosquitto":
        program(kind)
    monkeypatch.setenv("TMPDIR", str(tmp_path))
    script = f"import simulators.brokers as b\nwith b.{kind}_broker() as running: input(f'{{running.port}}\\n')"
    with subprocess.Popen([sys.executable, "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE) as parent:
        port = int(parent.stdout.readline())
        assert listening(port)
        parent.kill()
    wait_for(lambda: not listening(port))


def test_a_broker_that_cannot_start_says_why():
    program("mosquitto")
    with pytest.raises(RunError, match="no_such_option"), mosquitto_broker("no_such_option 1"):
        pass


@pytest.fixture
def path(stack, mosquitto):
    """The proxy in front of ny, and what each of two sites hears when both publish on three topics."""
    proxy = stack.enter_context(MqttProxy(mosquitto.port))
    links = {"ny": new_link("ny", proxy), "tx": new_link("tx", mosquitto)}
    heard = {"ny": inbox(links["ny"], "tx/#"), "tx": inbox(links["tx"], "ny/#")}
    for link in links.values():
        started(stack, link)

    def exchange():
        for site, link in links.items():
            for topic in ("a", "b", "end"):
                link.publish(f"{site}/{topic}", topic)
        wait_for(lambda: all(b"end" in payloads(messages) for messages in heard.values()))
        return {site: b"".join(payloads(messages)).removesuffix(b"end") for site, messages in heard.items()}

    return proxy, exchange


@pytest.mark.parametrize(
    ("impairment", "heard"),
    [
        (Impairment(topic_filter="+/a", loss=1), {"ny": b"b", "tx": b"b"}),
        (Impairment(topic_filter="+/a", direction=Direction.TO_NODE, loss=1), {"ny": b"b", "tx": b"ab"}),
        (Impairment(topic_filter="+/b", direction=Direction.TO_BROKER, duplication=1), {"ny": b"ab", "tx": b"abb"}),
    ],
)
def test_the_proxy_impairs_only_the_chosen_topics_and_direction(path, impairment, heard):
    proxy, exchange = path
    proxy.impairments = [impairment]
    assert exchange() == heard
    assert proxy.published_bytes() == {"ny/a": 9, "ny/b": 9, "ny/end": 13}


def test_a_delay_keeps_the_order(path):
    proxy, exchange = path
    proxy.delay_s = 0.2
    started_s = time.monotonic()
    assert exchange() == {"ny": b"ab", "tx": b"ab"}
    assert time.monotonic() - started_s >= 0.2
