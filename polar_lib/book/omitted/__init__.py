"""Methods that the paper tried, or names, without showing results. See the chapter on them.

They are here to be studied, not relied on, and all need independent, positive summands.
"""
