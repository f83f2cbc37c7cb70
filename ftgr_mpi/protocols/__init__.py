"""The built-in protocols, and the way to a user's own.

`registry` turns what a user gives as `protocol` into a `Protocol`, and `loading` checks what a
user's class declares. Each built-in protocol has a folder, which only the registry knows of.
"""
