"""What the operator asks of one service's protection."""

from typing import Literal

Policy = Literal["off", "accept", "require"]
