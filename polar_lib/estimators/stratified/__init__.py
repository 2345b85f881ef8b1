"""An estimator for any `Sum`. The dependence chapter explains it and credits its parts.

The angles of a large sum have about d modes, one for each summand that might be the largest.
So split the event into those d pieces, and in each integrate the largest summand out.

- `space` writes the model in standard normal variables, and finds each sample's piece.
- `search` finds the likeliest points of the event, as places to start from.
- `proposal` is a mixture of normal laws for each piece, and one more for the whole event.
- `fit` improves the mixture from pilot samples.
- `method` runs the pilot, then samples with randomised Sobol' points.

The pilot only chooses the proposal, and none of its samples enter the estimate, which is
therefore unbiased.
"""
