"""Five years of 5-minute prices, loaded in a fresh process."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from datetime import UTC, datetime, timedelta
from pathlib import Path
from random import Random
from zoneinfo import ZoneInfo

from controller.signals.price_file import read_prices
from controller.signals.settings import PriceLayout
from drivers.inputs.errors import RunError
from simulators.bench.measurement import Measurement

ROWS = (5 * 365 + 1) * 288
_NEW_YORK = ZoneInfo("America/New_York")


def _plain_row(start: datetime, price: float) -> str:
    return f"{start:%Y-%m-%dT%H:%M:%SZ},{price:.2f}\n"


def _nyiso_row(start: datetime, price: float) -> str:
    end = (start + timedelta(minutes=5)).astimezone(_NEW_YORK)
    return f'"{end:%m/%d/%Y %H:%M:%S}","N.Y.C.",61761,{price:.2f},1.25,-3.50\n'


def _pjm_row(start: datetime, price: float) -> str:
    stamps = ",".join(f"{each:%m/%d/%Y %I:%M:%S %p}" for each in (start, start.astimezone(_NEW_YORK)))
    return f"{stamps},35010337,DOMINION HUB,,,HUB,,{price:.6f},{price:.6f},-2.120406,0.666266,True,1\n"


_PJM_HEADER = (
    "datetime_beginning_utc,datetime_beginning_ept,pnode_id,pnode_name,voltage,equipment,type,zone,"
    "system_energy_price_rt,total_lmp_rt,congestion_price_rt,marginal_loss_price_rt,row_is_current,version_nbr"
)
_LAYOUTS = {
    "plain, UTC": ("timestamp,price", _plain_row),
    "NYISO, local time": ("Time Stamp,Name,PTID,LBMP ($/MWHr),Losses ($/MWHr),Congestion ($/MWHr)", _nyiso_row),
    "PJM, 14 columns": (_PJM_HEADER, _pjm_row),
}


def measure() -> list[Measurement]:
    measurements = []
    for name, (header, row) in _LAYOUTS.items():
        with tempfile.TemporaryDirectory() as folder:
            path = Path(folder, "prices.csv")
            with path.open("w", encoding="utf-8") as file:
                file.write(f"{header}\n")
                file.writelines(_rows(row))
            seconds, peak_mib = _load(path)
        title = f"Five years of 5-minute prices ({name})"
        measurements += [
            Measurement(f"{title}: load", seconds, "s", at_most=5, note="with Python's start and imports"),
            Measurement(f"{title}: peak memory", peak_mib, "MiB", at_most=300, note="the whole process"),
        ]
    return measurements


def _rows(row: Callable[[datetime, float], str]) -> Iterator[str]:
    random, first = Random(0), datetime(2021, 1, 1, 5, tzinfo=UTC)
    return (row(first + timedelta(minutes=5 * index), random.gauss(40, 30)) for index in range(ROWS))


def _load(path: Path) -> tuple[float, float]:
    began_s = time.perf_counter()
    child = subprocess.run([sys.executable, "-m", __name__, path], capture_output=True, text=True, check=False)
    seconds = time.perf_counter() - began_s
    if child.returncode or int(child.stdout.split()[0]) != ROWS:
        raise RunError(f"the price file did not give {ROWS} intervals: {child.stdout}{child.stderr}")
    return seconds, float(child.stdout.split()[1])


def _peak_mib() -> float:
    """From /proc, because getrusage would include what the parent held when it forked."""
    status = dict(line.split(":", 1) for line in Path("/proc/self/status").read_text().splitlines())
    return int(status["VmHWM"].split()[0]) / 1024


if __name__ == "__main__":
    print(len(read_prices(Path(sys.argv[1]), PriceLayout()).series), _peak_mib())
