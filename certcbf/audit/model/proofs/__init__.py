"""Proving assumptions about whole steps and paths, with Taylor models."""
