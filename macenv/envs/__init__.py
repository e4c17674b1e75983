"""The environments: single, vector and PettingZoo, with their rendering."""
