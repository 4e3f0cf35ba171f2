"""One reader for each format of mesh and point-cloud file. What a file holds is read, or refused by name.

A reader takes the file's bytes, and raises `InputError` with a cause that can follow "cannot be read:".
"""
