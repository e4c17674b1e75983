"""A new SNR for each episode, as a wrapper that any training library can use."""

from dataclasses import replace
from typing import Any

import gymnasium as gym


class RandomSNR(gym.Wrapper[Any, Any, Any, Any]):
    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        if seed is not None:
            self.env.reset(seed=seed)  # so that the seed fixes the SNRs too
        snr_db = self.np_random.uniform(-10, 20)
        scenario = replace(self.get_wrapper_attr("scenario"), snr_db=snr_db)
        return self.env.reset(options={**(options or {}), "scenario": scenario})


env = RandomSNR(gym.make("macenv:FadingMAC-v0"))
for episode in range(4):
    env.reset(seed=None if episode else 0)
    total, ended = 0.0, False
    while not ended:
        _, reward, ended, _, _ = env.step(env.action_space.sample())
        total += float(reward)
    print(f"{env.get_wrapper_attr('scenario')}: {total:.2f} bit/s/Hz")
