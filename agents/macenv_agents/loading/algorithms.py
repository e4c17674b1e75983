"""The table of learners. A new one is a file in `training/learners` and a row here."""

from typing import NamedTuple


class Algorithm(NamedTuple):
    learner: str
    """Its module and class in `training/learners`. Playing a policy does not import them."""
    told: str
    """What it knows before it starts: `nothing`, the problem's `structure`, or the `model`."""
    caveat: str | None = None
    """What a table must say beside its score."""
    team: bool = False
    """Whether its policy is a team, in which each user acts on its own view alone."""
    clipped: bool = False
    """Whether its action, unless in log-odds, is clipped to the action space in place of tanh."""


ALGORITHMS = {
    "ppo": Algorithm("ppo:PPOLearner", "structure", clipped=True),
    "sac": Algorithm("sac:SACLearner", "structure"),
    "pathwise": Algorithm("pathwise:PathwiseLearner", "model", "uses the model's gradients"),
    "cem": Algorithm("cem:CEMLearner", "structure", "replays episodes for all its candidates"),
    "ippo": Algorithm("team_ppo:IPPOLearner", "structure", team=True, clipped=True),
    "mappo": Algorithm("team_ppo:MAPPOLearner", "structure", team=True, clipped=True),
}
