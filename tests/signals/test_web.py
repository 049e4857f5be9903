import threading

import pytest

from controller.signals.settings import HttpAccess
from controller.signals.web import download
from drivers.inputs.errors import InputError
from tests.servers import web_server


@pytest.mark.parametrize(
    ("answer", "message"),
    [
        ((200, b"x", ("Content-Length", 10**10)), "larger than the limit"),
        ((200, b"x" * 2000, ("Content-Length", "unknown")), "larger than the limit"),
        ((200, b"time,price", ("Content-Length", 500)), "cut short"),
        ((302, b"", ("Location", "/")), "HTTP 302"),
    ],
)
def test_a_bad_answer_is_refused_without_showing_the_token(tmp_path, answer, message):
    (tmp_path / "token").write_text("s3cret")
    with web_server(lambda _: answer) as url, pytest.raises(InputError, match=message) as caught:
        download(url + "/?key={token}", HttpAccess(token_file=tmp_path / "token"), limit_bytes=1000)
    assert "s3cret" not in str(caught.value)


def test_a_silent_server_times_out():
    released = threading.Event()
    with web_server(lambda _: (released.wait(), (200, b""))[1]) as url:
        with pytest.raises(InputError, match="timed out"):
            download(url, HttpAccess(timeout="50 ms"))
        released.set()


def test_the_token_does_not_follow_a_redirect(tmp_path):
    (tmp_path / "token").write_text("s3cret")
    with (
        web_server(lambda request: (200, str(request.headers["Authorization"]).encode())) as other,
        web_server(lambda _: (302, b"", ("Location", other))) as url,
    ):
        assert download(url, HttpAccess(token_file=tmp_path / "token")) == "None"
