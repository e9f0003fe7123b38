"""The numerical core. It knows arrays only: no pandas, patsy or statsmodels.

In the order in which a fit uses them:

=================  ==============================================================
``compound``       H, checked; ``kernels`` differentiates it
``structure``      centred, scaled coordinates and the way back to the user's
``problem``        rows in cache-sized blocks, and a batch of responses
``mean``           P(y = 1) and its gradient
``equations``      score and curvature, given a ``correlation`` and a ``penalty``
``solver``         damped steps, for many starts at once
``search``         climbs from ``starts`` at good ``cuts``; ``candidates`` picks one
``limits``         parameters at infinity
``sandwich``       covariances
``estimate``       all of the above as one fit, from and to ``records``
=================  ==============================================================

``profile``, ``simulate`` and the hard threshold's ``step_scan`` and ``steps`` build on these.
Parameters are called ``theta`` in the scaled
coordinates and ``params`` in the user's. Arrays carry a leading batch axis (starts,
replicates or profile points) and have the rows last.
"""
