"""The sending end. Start with `machine`, which does no I/O.

`audience/` knows who listens, `feedback/` what they hold, `schedulers/` what to send next, and `transmit/`
when. `io/` feeds the machine with video and runs it on a socket.
"""
