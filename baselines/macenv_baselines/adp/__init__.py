"""A near-optimal online policy for any number of users."""
