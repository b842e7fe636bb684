"""The tables of a stored grid."""
