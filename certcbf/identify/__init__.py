"""What data say of a plant: coverage, least bounds, estimates and what to measure next."""
