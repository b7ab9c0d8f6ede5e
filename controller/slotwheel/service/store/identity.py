"""A store's identity."""

from hashlib import sha256


def identity_of(secret: str) -> str:
    """It follows from the secret, so a store from release 0.1.0 and its backups get the same."""
    return sha256(f"identity of {secret}".encode()).hexdigest()[:16]
