"""A checked certificate put to work: the safety filter and exports."""
