"""Instantly decodable network coding: XORs that each targeted receiver decodes on arrival.

Start with `windows`, the paper's two schemes. They pick an XOR by `greedy` or `exact`, from the chances in
`completion`. docs/algorithms.md maps the names to the paper's symbols.
"""
