import pytest

from controller.commands.init import init
from drivers.inputs.errors import InputError
from tests.support import invoke


def test_it_never_overwrites(tmp_path):
    config = tmp_path / "site.toml"
    invoke(init, "--config", config)
    before = config.read_bytes()
    with pytest.raises(InputError, match="exists already"):
        invoke(init, "--fleet", "--config", config)
    assert config.read_bytes() == before
