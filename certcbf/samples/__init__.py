"""Successors of a mesh's vertices: simulated, recorded or derived."""
