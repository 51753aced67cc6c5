"""Asking receivers what they hold, and filing their answers.

Start with `mode`, the interface behind which `periodic` and `lockstep` ask. `reports` takes the answers.
"""
