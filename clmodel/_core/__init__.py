"""The numerical core. It knows arrays only: no pandas, patsy or statsmodels.

In the order in which a fit uses them:

==========================  =========================================================
``curve.compound``          H, checked; ``curve.kernels`` differentiates it
``curve.links``             the `Link` protocol, and a file for each link
``curve.families``          the `Family` protocol, and a file for each distribution
``curve.structure``         centred, scaled coordinates and the way back to the user's
``curve.problem``           rows in cache-sized blocks, and a batch of responses
``curve.mean``              P(y = 1) and its gradient
``equations.correlations``  the `Correlation` protocol, and a file for each pattern
``equations.objective``     value, score and curvature, with any ``equations.penalty``
``equations.solver``        trust-region steps on any `Objective` (``equations.base``),
                            for many starts at once, within ``equations.constraints``
``search``                  start values, and the choice among the maxima they reach
``gee``                     rho, and the equations that use it
``equations.limits``        parameters at infinity
``report``                  statuses, and the user's parameters
``equations.sandwich``      covariances
``estimate``                all of the above as one fit, from and to ``records``
==========================  =========================================================

``simulate``, ``resample`` and ``hard_threshold`` build on these.

Parameters are called ``theta`` in the scaled coordinates and ``params`` in the user's. The
``score`` is the gradient of the log-likelihood. The ``curvature`` is minus its Hessian, or the
expectation of that, which is the information. A ``step`` is a move of the solver; a curve that
jumps is flagged by ``is_step``. Arrays carry a leading batch axis (starts, replicates or profile
points) and have the rows last.
"""
