"""Argument checks, files, array types, compilation, caveats and progress."""
