"""What is known of the optimum."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any

from macenv import Agent
from macenv.scoring.intervals import Interval
from macenv.support import files

ROUGH_WIDTH = 0.01


@dataclass(frozen=True)
class Optimum:
    """The optimum lies from `lower` to `upper` bit/s/Hz, at 95% with sampling error included."""

    lower: float
    upper: float
    method: str
    """`dp`; `bracket`; or `oracle-bound`, which runs from the best known agent to the oracle.

    Where the oracle does not handle the scenario either, `upper` is infinite.
    """
    policy: Agent | None = field(default=None, repr=False, compare=False)
    """An agent that earns at least `lower`."""
    caveats: tuple[str, ...] = ()
    """Caveats about the two ends, each a full sentence. `optimum` warns of each."""
    policy_regret: float | None = field(default=None, repr=False, compare=False)
    """The most that `policy` earns below the optimum, where more is known than the two ends say."""
    team: bool = False
    """Whether it is the optimum of teams, whose users each see only themselves."""

    @property
    def known(self) -> bool:
        """Whether the two ends close in on the optimum, so that shares of it mean something."""
        return self.method != "oracle-bound"

    @property
    def width(self) -> float:
        """`upper - lower`, as a share of `upper`."""
        return 1 - self.lower / self.upper if self.upper else 0.0

    @property
    def rough(self) -> bool:
        """Whether shares of the optimum are reported, but from ends more than 1% apart."""
        return self.known and self.width > ROUGH_WIDTH

    @property
    def policy_share(self) -> tuple[float, Interval]:
        """The share of the optimum that `policy` earns, and the range that holds that share."""
        loss = self.width
        if self.policy_regret is not None and self.lower:
            loss = min(loss, self.policy_regret / (self.lower + self.policy_regret))
        return 1.0 if self.method == "dp" else 1 - loss / 2, (1 - loss, 1.0)

    def to_dict(self) -> dict[str, Any]:
        """The result as JSON types, with `team`, `rough` and `caveats` only where they apply."""
        ends = {"lower": self.lower, "upper": files.finite(self.upper), "method": self.method}
        optional = {"team": self.team, "rough": self.rough, "caveats": list(self.caveats)}
        return ends | {key: value for key, value in optional.items() if value}

    @classmethod
    def from_dict(cls, stored: Mapping[str, Any]) -> "Optimum":
        """What `to_dict` gave, in this release or an earlier one."""
        upper = math.inf if stored["upper"] is None else stored["upper"]
        caveats, team = tuple(stored.get("caveats", ())), bool(stored.get("team"))
        return cls(stored["lower"], upper, stored["method"], caveats=caveats, team=team)

    def __str__(self) -> str:
        span = f"{self.lower:.6g} to {self.upper:.6g} bit/s/Hz"
        name, agent = ("team optimum", "team") if self.team else ("optimum", "agent")
        if self.known:
            return f"The {name} is {span} (method {self.method}, width {self.width:.3%})."
        if math.isinf(self.upper):
            return f"No {name} or upper bound is known. It is at least {self.lower:.6g} bit/s/Hz."
        return f"No {name} is known. From the best known {agent} to the oracle: {span}."
