"""These are the commands that `trustd --help` lists first, each with a line of its own."""
