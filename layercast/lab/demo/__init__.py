"""`layercast demo`: one live run with its recordings and report. Start with `run`.

`compose` is the same demonstration across containers.
"""
