"""Agents from names and files, and the shipped policies."""
