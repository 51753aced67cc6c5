"""The GOPs in flight, and the pace at which their packets leave. Start with `queue`."""
