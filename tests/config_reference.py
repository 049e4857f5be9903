"""The reference part of docs/configuration.md, from the settings classes: `python -m tests.config_reference`."""

import json
from typing import get_args, get_origin

from pydantic import BaseModel
from pydantic.fields import FieldInfo

from controller.control.settings import PowerDevice, SiteDevice
from controller.settings import Settings
from controller.signals.settings import PriceSource
from drivers.inputs.quantities import Dimension
from drivers.inputs.sections import sections_in
from tests.support import ROOT

PAGE = ROOT / "docs" / "configuration.md"
MARK = "<!-- The rest is generated from the code: python -m tests.config_reference -->\n"
ORDER = "timing data_centre grid meter switch inverter battery generator policy prices front_end batch mqtt fleet"
SHARED = {
    SiteDevice: ("Every device", "DEVICE"),
    PowerDevice: ("Every inverter, battery and generator", None),
    PriceSource: ("`[prices.buy]` and `[prices.sell]`", "prices.buy"),
}


def dimension_of(thing):
    if isinstance(getattr(thing, "func", None), Dimension):
        return thing.func
    parts = [thing.annotation, *thing.metadata] if isinstance(thing, FieldInfo) else get_args(thing)
    return next(filter(None, map(dimension_of, parts)), None)


def default_of(field):
    if field.is_required():
        return "required"
    value = field.get_default(call_default_factory=True)
    if value in (None, (), {}):
        return ""
    if dimension := dimension_of(field):
        units = sorted(dimension.factors.items(), key=lambda unit: -unit[1])
        whole = (unit for unit in units if round(value / unit[1], 6) % 1 == 0 and (value or unit[1] <= 1))
        name, factor = next(whole, units[-1])
        value = f"{value / factor:g} {name}"
    return f"`{value:g}`" if isinstance(value, float) else f"`{json.dumps(value, default=str)}`"


def own_fields(model):
    """Without those that a shared table lists."""
    shared = [base for base in SHARED if issubclass(model, base) and base is not model]
    return [field for name, field in model.model_fields.items() if not any(name in b.model_fields for b in shared)]


def table(model, heading, path):
    keys = [field for field in own_fields(model) if not any(sections_in(field.annotation))]
    lines = [f"### {heading}", ""] if keys else []
    if keys and model.__doc__ and model not in SHARED:
        lines += [" ".join(model.__doc__.split()), ""]
    if keys:
        assert all(field.description for field in keys), f"{model.__name__} has a key with no docstring"
        rows = (f"| `{f.alias}` | {default_of(f)} | {' '.join(f.description.split())} |" for f in keys)
        lines += ["| Key | Default | Meaning |", "|---|---|---|", *rows, ""]
    nested = [field for field in own_fields(model) if field not in keys]
    for field in sorted(nested, key=lambda field: (*ORDER.split(), field.alias).index(field.alias) if not path else 0):
        lines += subtable(field, f"{path}.{field.alias}".lstrip("."))
    return lines


def subtable(field, path):
    model: type[BaseModel] = next(sections_in(field.annotation))
    if model is PriceSource:
        return table(model, *SHARED[model]) if field.alias == "buy" else []
    lines = []
    if path == "meter":  # the first of the devices
        lines = table(SiteDevice, *SHARED[SiteDevice]) + table(PowerDevice, *SHARED[PowerDevice])
    return lines + table(model, f"`[[{path}]]`" if get_origin(field.annotation) is tuple else f"`[{path}]`", path)


def page():
    introduction = PAGE.read_text(encoding="utf-8").partition(MARK)[0]
    return introduction + MARK + "\n" + "\n".join(table(Settings, "Top level", ""))


if __name__ == "__main__":
    PAGE.write_text(page(), encoding="utf-8")
