"""k-means, flats and their coresets."""
