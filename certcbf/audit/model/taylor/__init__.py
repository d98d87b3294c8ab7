"""Taylor models, and the audit's own validated integrator, for many cells at once.

Only the rounding of IEEE arithmetic is relied on: functions come from arb. NaN stands for "not
known", so a test must be written so that NaN fails it.
"""
