"""Who is listening. Start with `membership`.

`admission` lets receivers in, `health` says what they see, and `transit` how long packets take to reach them.
"""
