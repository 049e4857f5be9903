from pathlib import Path

import pytest

from controller.control.settings import Equipment
from drivers.inputs.errors import InputError
from drivers.inputs.sections import validate
from tests.control.rig import LOAD_METER, site, site_data


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"battery": {"name": "pv"}}, "2 devices are named 'pv'"),
        ({"grid": {"formed_by": "genn"}}, "no battery or generator is named 'genn'; did you mean 'gen'"),
        ({"grid": {"formed_by": []}}, "say which of bess, gen forms the grid"),
        ({"switch": []}, r"add a \[\[switch\]\] or set grid.min_voltage"),
        ({"grid": {"min_voltage": "200 V"}, "meter": LOAD_METER}, "grid.min_voltage: needs"),
        ({"battery": {"min_state_of_charge": "96 %"}}, r"battery\[1\]: min_state_of_charge must be below"),
        ({"battery": {"reserve": "90 %"}}, "the reserve does not fit"),
        ({"battery": {"capacity": "0 kWh"}}, r"battery\[1\].capacity"),
        ({"battery": {"max_charge": "0 W", "max_discharge": "0 W"}}, "both zero"),
        ({"generator": {"min_load": "5 MW"}}, "min_load is above the rating"),
        ({"inverter": {"fallback_limit": "5 MW"}}, "fallback_limit is above the rating"),
        ({"inverter": {"stale_after": "0 s"}}, r"inverter\[1\].stale_after"),
    ],
)
def test_a_mistake_is_named(changes, message):
    with pytest.raises(InputError, match=message):
        validate(Equipment, site_data(**changes), Path("site.toml"))


def test_a_site_needs_no_device():
    assert list(Equipment.model_validate({"grid": {"import_limit": "1 MW"}}).devices()) == []


def test_the_only_candidate_forms_the_grid():
    assert site({"formed_by": []}, generator=[]).grid_formers == ("bess",)
