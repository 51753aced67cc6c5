"""Reading any source as one run of GOPs with sound.

Start with `reader`. It calls `opening` to find the source and `demuxing` for each pass over it.
"""
