"""What is being estimated: marginal distributions, copulas, and their `Sum`."""
