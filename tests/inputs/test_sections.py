from typing import Literal

import pytest

from drivers.inputs.errors import InputError
from drivers.inputs.quantities import Megawatts
from drivers.inputs.sections import ConfigPath, Name, Section, load_toml


class Pump(Section):
    name: Name
    rating_mw: Megawatts


class Works(Section):
    mode: Literal["observe", "control"] = "observe"
    log: ConfigPath | None = None
    pump: tuple[Pump, ...] = ()
    spare: dict[str, Pump] | None = None


def load(tmp_path, text):
    path = tmp_path / "works.toml"
    path.write_text(text)
    return load_toml(Works, path)


def test_all_mistakes_come_at_once_with_file_key_and_near_match(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, 'mode = "contrl"\n[[pump]]\nname = "a"\nrating = 5\n[[pump]]\nname = "b"\nratng = "1 MW"')
    assert [line.removeprefix(f"{tmp_path}/works.toml: ") for line in str(caught.value).splitlines()] == [
        "mode: expected 'observe' or 'control', got 'contrl'; did you mean 'control'?",
        'pump[1].rating: expected a power such as "500 kW" (units: W, kW, MW, GW), got 5',
        "pump[2].rating: missing, and it has no default",
        "pump[2].ratng: unknown key; did you mean 'rating'?",
    ]


def test_keys_forgive_letter_case_but_names_keep_theirs(tmp_path):
    works = load(tmp_path, '[[Pump]]\nNAME = "A"\nRating = "1 MW"\n[spare.Name]\nName = "B"\nrating = "2 MW"')
    assert (works.pump[0].name, works.spare["Name"].name) == ("A", "B")


def test_a_relative_path_starts_beside_the_file(tmp_path):
    assert load(tmp_path, 'log = "a/b.log"').log == tmp_path / "a/b.log"


def test_a_no_break_space_is_a_space(tmp_path):
    assert load(tmp_path, 'mode\u00a0=\u00a0"control"').mode == "control"


def test_bad_toml_names_the_line(tmp_path):
    with pytest.raises(InputError, match=r"works.toml: not valid TOML: .*line 2"):
        load(tmp_path, "\nmode = observe")


def test_a_password_in_an_address_is_not_echoed(tmp_path):
    with pytest.raises(InputError) as caught:
        load(tmp_path, 'mode = "mqtt://user:hunter2@broker"')
    assert "hunter2" not in str(caught.value)
