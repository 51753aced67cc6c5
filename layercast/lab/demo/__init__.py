"""`layercast demo`: one live run with its recordings and report. Start with `run`."""
