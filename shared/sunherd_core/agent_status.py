"""What an agent says of itself."""

from pydantic import Field

from sunherd_core.spec import Spec, Text


class AgentStatus(Spec):
    device: Text = Field("", description="The inverter, and how it is reached")
    version: Text = ""
    clock_skew_seconds: float = Field(0, ge=-1e10, le=1e10, description="How far the device's own clock is ahead")
    writes_today: int = Field(0, ge=0, le=10**6, description="Changes to the inverter in the last 24 hours")
    fault: Text | None = Field(None, description="What keeps the agent from doing all that it is told")
