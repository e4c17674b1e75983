"""The speed benchmark: `python -m scripts.bench`, from the root of a clone."""
