"""Judging a finished run: the reconstruction check, picture quality and tables. Start with `review`."""
