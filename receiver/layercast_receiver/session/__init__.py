"""Finding, joining and following a sender. Start with `stream`."""
