"""What both ends share.

`coding/` combines and recovers packets, `protocol/` is what goes on the wire, `net/` has the sockets, and
`media/` is all use of PyAV. Start with `gop`, the unit that everything else handles.
"""
