"""The base of settings and results."""

from pydantic import BaseModel, ConfigDict


class Frozen(BaseModel):
    """A misspelt key and a number that is not finite are errors."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)
