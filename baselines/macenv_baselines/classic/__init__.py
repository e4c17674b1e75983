"""The simple rules, and the offline oracle."""
