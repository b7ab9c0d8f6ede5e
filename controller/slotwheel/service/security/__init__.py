"""Mutual TLS: who a certificate names, the authority that issues it, and the controller's check."""
