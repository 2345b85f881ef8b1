"""P(S > γ) without simulation: the truth against which the book judges every estimator.

`cells` moves each summand onto a lattice, `lattice` adds independent ones, and `blur` undoes the
error of the move. `atoms` does exactly what no lattice can resolve, and `teeth` tells when one is
too coarse. `factor` integrates all that over a copula's common variable. `depths` says how wide
the lattices must be, `ladder` how fine, and `refine` puts them together. `pair` needs none of them,
since for two summands one integral serves any copula.
"""
