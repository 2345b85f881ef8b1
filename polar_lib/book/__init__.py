"""The paper's experiments, their figures, and the `polar-book` command."""
