"""Recorded data: tables of transitions and logs, from text, spreadsheets and arrays."""
