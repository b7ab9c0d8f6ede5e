"""The controller: its decisions (`core`), its store, its gRPC server and a client."""
