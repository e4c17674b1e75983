"""Record the optimal policy for one episode. Needs `pip install moviepy`."""

import gymnasium as gym

from macenv_agents import make_agent

env = gym.make("macenv:FadingMAC-v0", render_mode="rgb_array")
env = gym.wrappers.RecordVideo(env, "videos", name_prefix="dp")
agent = make_agent("dp", env)
observation = env.reset(seed=3)[0]
terminated = False
while not terminated:
    observation, reward, terminated, truncated, info = env.step(agent.predict(observation)[0])
env.close()
print("Saved videos/dp-episode-0.mp4")
