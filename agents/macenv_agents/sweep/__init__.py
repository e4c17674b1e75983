"""Sweeps: many scenarios, agents and seeds, on local processes or a Dask cluster."""
