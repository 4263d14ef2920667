"""A command parses its arguments, makes a call and prints the result.

Each folder is a group of `trustd --help`, and its modules are named after their commands. The modules beside
`main.py` hold what the commands share.
"""
