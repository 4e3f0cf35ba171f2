"""Helpers that know nothing of robots: array types, caches, documents, resources and kernels."""
