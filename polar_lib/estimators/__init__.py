"""The methods. Each says how to make one block of weights; `simulation` does the rest."""
