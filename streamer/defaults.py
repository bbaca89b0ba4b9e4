"""Default addresses. All are on loopback, so nothing is exposed unless asked for."""

INPUT = "tcp://127.0.0.1:5555"
OUTPUT = "tcp://127.0.0.1:5556"
HTTP = "127.0.0.1:8080"
