"""A near-optimal online policy for any number of users, and the bound that it gives."""
