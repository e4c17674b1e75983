"""A stack is an environment with its wrappers. This plays private copies of one on given episodes.

`survey` lists its layers, `workers` fetches those that live in other processes, `copying` copies
it, `feeding` gives the copies their episodes, `playing` steps them and `probes` tests what they do.
"""
