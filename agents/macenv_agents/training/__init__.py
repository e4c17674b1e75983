"""Training with Stable-Baselines3. Every module here imports torch."""
