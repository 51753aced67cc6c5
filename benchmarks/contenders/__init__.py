"""The contenders. Each is a `send` and a `receive` function, which run on their hosts. Start at `plan`."""
