import pytest

from drivers.inputs.errors import InputError
from tests.signals.site import SHORT, WEB, config


def test_settings_become_the_schedulers_terms():
    settings = config(WEB + 'barred = ["va"]' + SHORT)
    assert settings.front_end[0].front_end(10).latency_cost == pytest.approx({"ny": 0.001, "tx": 0.0025})
    batch = settings.batch[0].batch_class()
    assert (batch.deadline_hours, batch.max_servers, batch.drop_for_price) == (12, 4000, False)


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        ('barred = ["ny", "tx", "va"]', "every site is barred"),
        ("static_weights = { txx = 1 }", "'txx', which has no latency; did you mean 'tx'"),
        ('demand.query = "up"', "'prometheus' and 'query' go together"),
        ('haproxy = { address = "lb..example:9999", backend = "web" }', "expected a host and port"),
        ('haproxy.backend = "web"', "one of 'socket' and 'address'"),
        ('haproxy = { socket = "s", backend = "web; show info" }', "backend: expected a name"),
        ('haproxy = { socket = "s", backend = "web", servers.ny = ["a\\n"] }', r"servers.ny\[1\]: expected a name"),
        ('haproxy = { socket = "s", backend = "web", servers.ny = ["tx"] }', "lists a server twice"),
    ],
)
def test_config_mistakes(lines, message):
    with pytest.raises(InputError, match=message):
        config(WEB + lines)
