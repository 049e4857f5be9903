import pytest

from controller.daemon.reload import changed_keys, needs_restart
from controller.settings import load_settings
from tests.configs import edited


@pytest.mark.parametrize(
    ("old", "new", "key", "restart"),
    [
        ('"12 MW"', '"10 MW"', "grid.import_limit", False),
        ('"40 %"', '"50 %"', "battery[1].reserve", False),
        ("adder = 18", "adder = 20", "prices.buy.adder", False),
        ('"12 h"', '"6 h"', "batch[1].deadline", False),
        ('mode = "observe"', 'mode = "control"', "mode", True),
        (":15033", ":15035", "battery[1].address", True),
        ('"8 MW"', '"7 MW"', "inverter[2].fallback_limit", True),
        ('backend = "sites"', 'backend = "all"', "front_end[1].haproxy.backend", True),
        ('blocks = "site"', 'blocks = "eleven"', "fleet.blocks", True),
        ("[[battery]]", '[[meter]]\nname = "b"\naddress = "tcp://localhost"\n[[battery]]', "meter", True),
    ],
)
def test_a_reload_knows_which_key_changed_and_whether_it_can_take_it(tmp_path, old, new, key, restart):
    assert changed_keys(load_settings(edited(tmp_path)), load_settings(edited(tmp_path, (old, new)))) == [key]
    assert needs_restart(key) == restart
