"""The `[policy]` section."""

from typing import Literal, Self

from pydantic import Field, model_validator

from drivers.inputs.sections import Section

PolicyName = Literal["lookahead", "lyapunov", "b1", "b2", "b3"]


class PolicySettings(Section):
    """How the site values stored energy and waiting batch work."""

    name: PolicyName = "lookahead"
    """`lookahead` plans on a forecast; `lyapunov` is the paper's policy; `b1`, `b2` and `b3` are its baselines."""

    price_band_low: float = 0.0
    """For `lyapunov` and `b1`: what a MWh in a full battery is worth."""

    price_band_high: float = 150.0
    """For `lyapunov` and `b1`: what a MWh in an empty battery is worth. Choose a usual daily peak, not a rare spike."""

    queue_weight: float = Field(1e-12, gt=0)
    """For `lyapunov`: the paper's w. A larger one runs batch work sooner."""

    v_rule: Literal["band", "printed"] = "band"
    """`printed` takes the paper's V_max: the band must then span every price, and is widened to the fuel price."""

    @model_validator(mode="after")
    def _band_has_width(self) -> Self:
        if self.price_band_high <= max(self.price_band_low, 0):
            raise ValueError("price_band_high must be above both price_band_low and 0")
        return self
