import csv
import io
from contextlib import closing

import pytest

from controller.commands.history import history
from controller.commands.init import init
from controller.settings import load_settings
from controller.state import memos
from controller.state.store import Store
from drivers.inputs.errors import InputError, RunError
from tests.state.samples import slot_log
from tests.support import invoke


@pytest.fixture
def emsd_history(tmp_path):
    config = tmp_path / "site.toml"
    invoke(init, "--config", config)
    return lambda *words: invoke(history, *words, "--config", config).output


def record(tmp_path, *slots):
    state = load_settings(tmp_path / "site.toml").state
    state.folder.mkdir()
    with closing(Store(state, 3600, memos.ALL)) as store:
        for slot in slots:
            store.log_slot(slot)


def test_slots_can_be_chosen_by_time_and_count(emsd_history, tmp_path):
    record(tmp_path, *(slot_log(hour * 3600) for hour in range(48)))
    rows = list(csv.DictReader(io.StringIO(emsd_history("--csv", "--since", "1970-01-02"))))
    assert [len(rows), rows[0]["start"], rows[0]["plan_battery_mw"]] == [24, "1970-01-02T00:00:00Z", "-0.5"]
    assert rows[0]["outcome_cost"] == ""
    assert [line[:20] for line in emsd_history("--last", "1").splitlines()[1:]] == ["1970-01-02T23:00:00Z"]


def test_text_stays_text(emsd_history, tmp_path):
    record(tmp_path, slot_log(0, reason="=1+1 [bold]x[/bold]"))
    assert next(csv.DictReader(io.StringIO(emsd_history("--csv"))))["plan_reason"] == "'=1+1 [bold]x[/bold]"
    assert "=1+1 [bold]x[/bold]" in emsd_history()


def test_mistakes_get_a_message(emsd_history, tmp_path):
    with pytest.raises(RunError, match="holds no history"):
        emsd_history()
    with pytest.raises(InputError, match="--since: expected a duration"):
        emsd_history("--since", "lately")
    (tmp_path / "state").mkdir()
    (tmp_path / "state" / "state.db").write_text("something else" * 100)
    with pytest.raises(RunError, match=r"state\.db is corrupt"):
        emsd_history()
