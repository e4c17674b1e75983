"""Closer looks at what agents do."""
