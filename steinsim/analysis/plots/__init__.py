"""The figures of a stored grid."""
