"""A file for each learner: its recipe, how that is fitted to a run, and its update.

Recipes are read where torch is not installed, so these files import it only inside functions.
"""
