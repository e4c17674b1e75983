"""Training runs. Only `train`, `recipes` and `runs` load without torch."""
