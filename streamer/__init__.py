"""The live service: wire format, client, pipeline, sinks and command line."""
