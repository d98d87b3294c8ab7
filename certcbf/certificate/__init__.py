"""Certificates: written from a learner's result, checked, saved and loaded."""
