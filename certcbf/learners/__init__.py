"""Learners. They work in floating point and are never trusted."""
