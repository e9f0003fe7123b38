"""The public model and results classes, assembled from the layers below."""
