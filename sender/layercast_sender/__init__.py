"""The sending end. Start with `machine`, which does no I/O.

`audience/` knows who listens, `feedback/` what they hold, `schedulers/` what to send next, and `transmit/`
when. `control/` sets the rate and steers the encoder. `io/` feeds the machine and runs it on a socket.
"""
