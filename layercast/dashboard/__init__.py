"""The web pages, status and metrics of a running `sender`, `demo` or `receiver`. Start with `server`.

`access` guards it, `controls` and `steering` change a run, and `feed` carries status and `video` to the pages
in `static/`.
"""
