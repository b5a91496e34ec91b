"""The SVD: of a matrix, of an operator and of a stream."""
