"""The kinds of plant, behind one interface: `Plant`."""
