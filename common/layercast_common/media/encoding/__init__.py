"""From a source's pictures to layered GOPs.

`transcoder` decodes, conforms and encodes them; `copier` keeps H.264 as it is. Start with `layering`,
the rule that both follow.
"""
