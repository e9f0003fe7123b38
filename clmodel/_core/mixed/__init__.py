"""Normal random effects for one grouping factor, in arrays.

A cluster's effects are ``b = L u``, with u standard normal and L lower triangular. `theta` is the
fixed effects followed by the entries of L. L has no bounds, so a variance of 0 or a correlation
of 1 is an ordinary point for the solver.

==============  ==============================================================
``effects``     what the effects are, and the mean given their values
``clusters``    the rows, by cluster
``modes``       where each cluster's integrand peaks, and how wide it is
``rules``       nodes and weights, from coarse to fine
``quadrature``  each cluster's integral, and the check on its error
``likelihood``  the score and curvature, as an `Objective`
``search``      the starts, and the climbs from them
``estimate``    a whole fit; ``boundaries`` names where it ends
``region``      profile intervals
``marginal``    the mean over the population of clusters
==============  ==============================================================
"""
