"""Learners for the rule `theorem1`."""
