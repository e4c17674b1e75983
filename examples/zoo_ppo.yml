# Settings for RL Baselines3 Zoo. docs/your-agent.md has the command.
FadingMAC-v0:
  policy: MlpPolicy
  normalize: true
  n_envs: 16
  n_timesteps: 100000
  n_steps: 160
  batch_size: 256
  gamma: 1.0
  gae_lambda: 0.0
  learning_rate: lin_0.003
