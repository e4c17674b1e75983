"""The pathwise learner: gradient ascent on the return itself.

Gains and arrivals do not depend on the actions, so on drawn episodes the return is a
differentiable function of a deterministic policy's weights. Its gradient, taken back through every
slot of `macenv.functional`, is an unbiased estimate of the expected return's. It needs no critic
and no exploration, but it does need the model, which PPO and SAC never see.
"""

from collections.abc import Callable, Mapping

import numpy as np
import torch
from stable_baselines3.common.logger import Logger

from macenv import Scenario, functional
from macenv.support.arrays import AnyArray
from macenv_agents.loading.forward_pass import Layer, before_tanh
from macenv_agents.training.learner import Learner, on_line, reward_scale
from macenv_agents.training.networks import Stack
from macenv_agents.training.recipes import PathwiseRecipe

_RETURN_SCALE, _MOST_GRADIENT_NORM = 5.0, 1.0
_ADAM_STATE = ("step", "exp_avg", "exp_avg_sq")


class PathwiseLearner(Learner):
    def __init__(self, scenario: Scenario, recipe: PathwiseRecipe, seed: int) -> None:
        super().__init__(scenario, recipe, seed)
        self._scenario, self._learning_rate, self._steps = scenario, recipe.learning_rate, 0
        self._scale = reward_scale(scenario, _RETURN_SCALE)
        with torch.random.fork_rng(devices=[]):
            torch.manual_seed(self.seed_at())
            self._actor = Stack(self.design, outputs=1)
        self._adam = torch.optim.Adam(self._actor.parameters(), betas=(0.9, 0.99), fused=True)

    @property
    def steps(self) -> int:
        return self._steps

    def mean_return(self, draws: list[torch.Tensor]) -> torch.Tensor:
        actor, horizon, rewards = self._actor, self._scenario.horizon, []
        state, seen = functional.reset(self._scenario, *draws)
        for slot in range(horizon):
            if slot < max(horizon - 1, 1):  # the last slot spends everything, whatever the action
                outputs = actor(actor.features(seen))[..., 0]
                action = before_tanh(torch, outputs, actor.reach(seen)).tanh()
            state, seen, reward = functional.step(self._scenario, state, action)
            rewards.append(reward)
        return torch.stack(rewards).sum(0).mean()

    def train_until(self, end: int, between_updates: Callable[[], None], logger: Logger) -> None:
        while self._steps < end:
            between_updates()
            seed = self.seed_at(self._steps)
            draws = functional.draw(self._scenario, self.n_envs, seed, held_out=False)
            with torch.enable_grad():
                earned = self.mean_return([torch.from_numpy(part).float() for part in draws])
                self._adam.zero_grad()
                (-self._scale * earned).backward()
            torch.nn.utils.clip_grad_norm_(self._actor.parameters(), _MOST_GRADIENT_NORM)
            progress = self._steps / self.stage_ends[-1]
            self._adam.param_groups[0]["lr"] = on_line(self._learning_rate, progress)
            self._adam.step()
            self._steps += self.unit
            logger.record_mean("train/mean_return", earned.item())

    def actor_layers(self) -> list[Layer]:
        return self._actor.layers()

    def state(self) -> dict[str, AnyArray]:
        state = {"steps": np.array(self._steps)}
        for name, weights in self._actor.named_parameters():
            state[name] = weights.detach().numpy()
            state |= {
                f"{name}.{key}": self._adam.state[weights][key].numpy() for key in _ADAM_STATE
            }
        return state

    def restore(self, state: Mapping[str, AnyArray]) -> None:
        for name, weights in self._actor.named_parameters():
            weights.data = torch.tensor(state[name]).float().view_as(weights)
            moments = {key: torch.tensor(state[f"{name}.{key}"]).float() for key in _ADAM_STATE}
            self._adam.state[weights] = {
                key: each.view(()) if key == "step" else each.view_as(weights)
                for key, each in moments.items()
            }
        self._steps = int(state["steps"])
