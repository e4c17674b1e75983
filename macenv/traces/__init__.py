"""Reading a file of measurements into numbers."""
