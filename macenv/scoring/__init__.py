"""Playing an agent on many episodes, and the confidence intervals of its score."""
