"""Measured channels: reading a file of gains, and replaying it."""
