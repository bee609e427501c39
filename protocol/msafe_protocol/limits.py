"""What a healthy electrode looked like during calibration."""

from pydantic import BaseModel, ConfigDict


class SensorLimits(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    low: float
    high: float
