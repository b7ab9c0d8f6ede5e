"""The gRPC API, at both ends. Start with `rpc` for the server, or with `client`."""
