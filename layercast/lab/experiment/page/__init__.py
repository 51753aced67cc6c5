"""An experiment's report: one HTML file that needs no other, and no script.

`layout` puts it together from the `verdict`, the `glossary`, the timeline's `changes` and the `plots`.
"""
