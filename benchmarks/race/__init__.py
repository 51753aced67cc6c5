"""The transport race: Layercast, plain UDP multicast, RIST and NORM carry the same closed GOPs.

A `run` is one contender in one of the `cases`. `runner` makes and keeps runs, and `judge` scores them.
"""
