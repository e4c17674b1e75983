"""The online optimum: its value, and bounds on it."""
