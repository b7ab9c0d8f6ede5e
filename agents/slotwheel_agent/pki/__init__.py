"""Certificates and revocation lists, with the standard library alone. Both ends use these."""
