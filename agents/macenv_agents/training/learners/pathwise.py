"""The pathwise learner: gradient ascent on the return itself.

Gains and arrivals do not depend on the actions, so on drawn episodes the return is a
differentiable function of a deterministic policy's weights. Its gradient, taken back through every
slot of `macenv.functional`, is an unbiased estimate of the expected return's. It needs no critic
and no exploration, but it does need the model, which PPO and SAC never see.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, ClassVar

from macenv import Scenario, functional
from macenv.support.arrays import AnyArray
from macenv_agents.loading.forward_pass import Layer
from macenv_agents.training.learner import Learner, reward_scale
from macenv_agents.training.recipe import AnyRecipe, Settings, linear, round_number, within

if TYPE_CHECKING:
    from stable_baselines3.common.logger import Logger
    from torch import Tensor

_RETURN_SCALE, _MOST_GRADIENT_NORM = 5.0, 1.0
_ADAM_STATE = ("step", "exp_avg", "exp_avg_sq")
_GRAPH_BYTES_PER_SLOT = 100e3  # torch's record of one slot's operations, whatever their size


@dataclass(frozen=True, kw_only=True)
class PathwiseRecipe(AnyRecipe):
    """The settings of `pathwise`, which follows the gradient of the return through the dynamics."""

    algorithm: ClassVar[str] = "pathwise"

    steps: int = 1_024_000
    """Environment steps in all, rounded up to whole gradient steps."""
    n_envs: int = 256
    """Episodes in a gradient step, at most."""
    learning_rate: tuple[float, float] = (1e-2, 0.0)
    """Adam's step size. It falls linearly."""
    hidden: tuple[int, ...] = (32, 32)
    """Widths of the SiLU layers."""
    network: str = "attention"
    """As for PPO and SAC."""
    checkpoints: int = 20
    """How many times the policy is scored and saved."""


class PathwiseLearner(Learner[PathwiseRecipe]):
    recipe_class = PathwiseRecipe

    @staticmethod
    def fit(stated: Settings, scenario: Scenario) -> Settings:
        """Run time follows the horizon: up to episodes * N of about 500, a slot costs the same."""
        n_users, horizon = scenario.n_users, scenario.horizon
        episodes = within(min(512, 500_000 / horizon) / n_users, 1, PathwiseRecipe.n_envs)
        updates = within(min(160 * horizon, 50_000 / horizon), 50, 1000)
        full = updates * episodes * horizon
        steps = stated.get("steps", full)
        if steps < full:
            episodes = min(round_number(episodes * (steps / full) ** (2 / 3)), episodes)
        return {"steps": steps, "n_envs": episodes}

    def memory(self) -> dict[str, float]:
        weights, activations = self._network_size()
        return {
            "n_envs": super().memory()["n_envs"] + self.unit * activations,
            "horizon": self.scenario.horizon * _GRAPH_BYTES_PER_SLOT,
            "hidden": 40 * weights,
        }

    def build(self) -> None:
        import torch

        from macenv_agents.training.networks import Network

        self._scale = reward_scale(self.scenario, _RETURN_SCALE)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed_at())
            self.actor = Network(self.design, outputs=1)
        self._adam = torch.optim.Adam(self.actor.parameters(), betas=(0.9, 0.99), fused=True)

    def mean_return(self, draws: list["Tensor"]) -> "Tensor":
        import torch

        actor, horizon, rewards = self.actor, self.scenario.horizon, []
        state, seen = functional.reset(self.scenario, *draws)
        for slot in range(horizon):
            if slot < max(horizon - 1, 1):  # the last slot ignores its action
                action = actor.before_tanh(seen, actor(actor.features(seen))[..., 0]).tanh()
            state, seen, reward = functional.step(self.scenario, state, action)
            rewards.append(reward)
        return torch.stack(rewards).sum(0).mean()

    def train_until(self, end: int, between_updates: Callable[[], None], logger: "Logger") -> None:
        import torch

        while self.steps < end:
            between_updates()
            seed = self.seed_at(self.steps)
            draws = functional.draw(self.scenario, self.n_envs, seed, held_out=False)
            with torch.enable_grad():
                earned = self.mean_return([torch.from_numpy(part).float() for part in draws])
                self._adam.zero_grad()
                (-self._scale * earned).backward()
            torch.nn.utils.clip_grad_norm_(self.actor.parameters(), _MOST_GRADIENT_NORM)
            self._adam.param_groups[0]["lr"] = linear(self.recipe.learning_rate, self.progress)
            self._adam.step()
            self.steps += self.unit
            logger.record_mean("train/mean_return", earned.item())

    def actor_layers(self) -> list[Layer]:
        return self.actor.arrays()

    def state(self) -> dict[str, AnyArray]:
        state = {}
        for name, weights in self.actor.named_parameters():
            state[name] = weights.detach().numpy()
            state |= {
                f"{name}.{key}": self._adam.state[weights][key].numpy() for key in _ADAM_STATE
            }
        return state

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        import torch

        for name, weights in self.actor.named_parameters():
            weights.data = torch.tensor(state[name]).float().view_as(weights)
            moments = {key: torch.tensor(state[f"{name}.{key}"]).float() for key in _ADAM_STATE}
            self._adam.state[weights] = {
                key: each.view(()) if key == "step" else each.view_as(weights)
                for key, each in moments.items()
            }
