"""Copulas, one family to a file. They join distribution functions, not survival functions."""
