"""Certificates from the arrays that another tool left: a function on a mesh, or a polytope."""
