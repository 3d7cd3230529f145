"""A reader for each format of mesh file. Each has a function `read` that returns the Contents.

meshio reads the formats in `others`. The rest have readers of their own, since meshio loses or
moves their groups or parts. `text` is what the readers of text share, and `keywords` is the syntax
of Abaqus's files.
"""
