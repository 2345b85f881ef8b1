"""P(S > γ) without simulation: the truth against which the book judges every estimator.

`lattice` convolves independent summands. `factor` integrates that over a copula's common
variable. `pair` needs neither, since for two summands one integral serves any copula.
"""
