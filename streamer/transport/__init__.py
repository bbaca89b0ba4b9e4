"""ZeroMQ endpoints and their encryption, for the service and the client alike."""
