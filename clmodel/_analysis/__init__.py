"""What is computed from a model or a fit: derived quantities, resampling and plots.

Each module adds its methods through a mixin, which `clmodel._estimators` assembles.
"""
