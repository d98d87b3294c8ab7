"""Closed-form models: parsed from a whitelist of syntax, and never run as code."""
