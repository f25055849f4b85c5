"""Proofs that a cost lies below a bound. Nothing here knows how the gain was found."""
