"""An estimator for any `Sum`. The dependence chapter teaches it and credits its parts.

A sum is large because one summand jumps, or because all rise together. Either way there is a
line, in the normal variables behind the summands, that leads into the event. So integrate along
such lines, and sample only across them, from laws tilted towards the event.

- `space` writes the model in normal variables: one for each summand, and a common one, v.
- `line` finds where a line enters the event, and draws a point beyond that.

If the summands are independent given v, `cells` cuts v into intervals, and the tilts in each are
worked out on a grid. One design tilts all summands at once, which suits many of them:

- `strata` splits the event, and `tilt` does the tilting.
- `components` gathers the tilts that matter, and `tilted` samples from them.

The other tilts each in the light of those before it, which suits few summands, or several jumps:

- `bins` cuts up each summand, and `guide` tabulates the chance that the rest make up what is left.
- `tails` turns that into each summand's law, and `guided` draws from those laws.
- `held` lets a t copula's factor be drawn after the summands, and integrated over its cell.

If they are still correlated, the lines pass through the event's likeliest points:

- `edge` finds those points, and `across` fits the noise around them.
- `modes` samples from the result.

`pilot` chooses a design and shares out the samples, `sampler` makes their points, and `method` is
the public face. The grids, the fits and the pilot only choose where to sample, so a rough one costs
variance, not bias.
"""
