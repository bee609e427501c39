"""How quick and how precise a simulated wearer is."""

from pydantic import BaseModel, ConfigDict, Field

TICK_S = 0.01


class Habits(BaseModel):
    """reaction_s: how late the wearer sees the hand. They also pause that much longer to look.

    clumsiness: multiplies every error of effort and of timing. Above 1, a contraction also spills
    into the other joints' muscles.
    """

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    reaction_s: float = Field(0.25, ge=0.1, le=2)
    clumsiness: float = Field(1.0, ge=0, le=5)


USUAL = Habits()
