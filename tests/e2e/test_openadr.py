"""A real daemon and its plant, called by openleadr's server."""

import pytest

from tests.e2e.site import FLAT, Site, alarms, grid_mw
from tests.openadr.utility import Utility
from tests.support import certify, wait_for


def called_site(folder, stack, utility, mode="control", more=""):
    """1 MW of load and no sun. The battery gives 1 MW, and holds 0.4 MWh above its reserve."""
    section = f'[openadr]\nurl = "{utility.url}"\nname = "R&D hall"\nlevels = {{ 1 = "600 kW", 2 = "0 kW" }}\n{more}'
    site = Site(folder, stack, mode, changes=FLAT, more=section)
    for line in ("load 1 MW", "sun 0 MW", "charge battery 60 %"):
        site.bench.do(line)
    return site


def test_a_server_that_starts_late_calls_and_cancels_an_event(tmp_path, stack):
    utility = stack.enter_context(Utility())
    site = called_site(tmp_path, stack, utility)
    site.start(lambda status: "openadr_down" in alarms(status))
    utility.start()
    utility.call(1)
    wait_for(lambda: grid_mw(site) < 0.606 and utility.answers, 60)
    assert utility.answers == [("dr-1", "optIn")]
    wait_for(lambda: utility.readings_w[-1:] == [pytest.approx(600e3, abs=10e3)])
    assert "openadr:dr-1/1" in site.emsd("event", "list")
    utility.cancel("dr-1")
    wait_for(lambda: grid_mw(site) > 0.95)

    utility.call(2, event_id="too-much", for_s=6 * 3600)
    status = site.wait_for(lambda status: "event_rejected" in alarms(status) and len(utility.answers) == 2)
    assert (utility.answers[1], "openadr_down" in alarms(status)) == (("too-much", "optOut"), False)

    utility.call(1, event_id="forgotten")
    wait_for(lambda: grid_mw(site) < 0.606)
    utility.stop()
    site.wait_for(lambda status: "openadr_down" in alarms(status))
    assert grid_mw(site) < 0.606
    utility.readings_w.clear()
    utility.start()  # with no events, which cancels the one that ran
    wait_for(lambda: grid_mw(site) > 0.95 and utility.readings_w, 60)


def test_an_observing_site_shows_its_certificate_and_opts_out(tmp_path, stack):
    signed = ["-CA", "ca.crt", "-CAkey", "ca.key", "-addext", "basicConstraints=CA:FALSE"]
    certify(tmp_path, "ca")
    certify(tmp_path, "vtn", *signed, "-addext", "subjectAltName=IP:127.0.0.1")
    certify(tmp_path, "ven", *signed)
    files = {"http_cert": "vtn.crt", "http_key": "vtn.key", "http_ca_file": "ca.crt"}
    utility = stack.enter_context(Utility(**{key: str(tmp_path / name) for key, name in files.items()}))
    utility.start()
    keys = {"ca_file": "ca.crt", "certificate_file": "ven.crt", "key_file": "ven.key"}
    more = "\n".join(f'{key} = "{tmp_path / name}"' for key, name in keys.items())
    site = called_site(tmp_path, stack, utility, "observe", more)
    assert "accepts connections" in site.emsd("check", "--live")
    site.start(lambda status: True)
    utility.call(1)
    assert wait_for(lambda: utility.answers) == [("dr-1", "optOut")]
    assert utility.fingerprints[0]
