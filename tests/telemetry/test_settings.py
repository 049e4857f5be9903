import pytest
from pydantic import ValidationError

from controller.telemetry.settings import TelemetrySettings, local_url


@pytest.mark.parametrize(
    ("listen", "url"),
    [("0.0.0.0:80", "http://127.0.0.1:80"), ("[::]:80", "http://[::1]:80"), ("edge-1.lan:1", "http://edge-1.lan:1")],
)
def test_where_a_local_client_finds_the_server(listen, url):
    settings = TelemetrySettings(listen=listen)
    assert local_url(settings.host, settings.port) == url


@pytest.mark.parametrize("listen", ["9780", ":9780", "localhost", "localhost:65536", "http://a:1", "::1:80"])
def test_a_bad_address_is_refused(listen):
    with pytest.raises(ValidationError, match="expected an address and a port"):
        TelemetrySettings(listen=listen)


def test_the_default_is_loopback():
    assert TelemetrySettings().host == "127.0.0.1"
