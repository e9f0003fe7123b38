"""The likelihood region: all parameters whose likelihood ratio is under a cut-off.

A profile interval is the least and the greatest value of a function over that region.

=============  =========================================================================
``targets``    the functions, and their numerical derivatives
``geometry``   coordinates in which a step of length 1 changes the curve by a like amount
``ascent``     moves many points at once to the edge of the region, or to a set value
``seeds``      points of every shape that may be in the region, which can have pieces
``region``     all of the above: a function's extremes, and its likelihood ratio
=============  =========================================================================
"""
