"""The computer that we run on. Nothing here knows of RTL.

`files` reads users' files, and `cache` keeps results between runs. `private` makes the folders that no other
user can write to, `locks` makes processes take turns, `programs` runs others, `processes` runs work in
parallel, and `slots` says in how many. What differs between Linux, macOS and Windows belongs here.

    source = files.load("expr.rtl")     # A `Source`, or an `InputError` that says why not.
"""
