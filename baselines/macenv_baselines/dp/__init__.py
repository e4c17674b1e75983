"""The optimal online policy for a few users, by dynamic programming."""
