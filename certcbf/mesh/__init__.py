"""Triangulations in floating point. The checker shares none of this."""
