"""Publishers' files, downloaded and cached.

`retrieve` is the way in. It asks `sources` where a file may be, and has `refresh` try each place in turn,
which downloads by `transfer` and keeps the result in the `store`. If all fail, the last good copy stands in.
"""
